//! Holds packets that do not fit the stream, until they prove to be its new beginning or strays.

use super::Packet;
use crate::limits::MAX_PAYLOAD_BYTES;
use crate::time::{MS, SECOND};

const MOST_HELD: usize = 6;
/// A source that has sent this often while the stream was alive is a second talker, not a successor.
const RIVAL_PACKETS: u32 = 5;
const RIVAL_QUIET_NS: i64 = 250 * MS;

/// Why a packet is held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Doubt {
    /// Another source, or both counters make no sense.
    Foreign,
    /// Both counters are ones that have been used, but the payload is new.
    Reused,
    /// A copy of an old packet, unless the sender has restarted on the same (silent) audio.
    Copy,
}

#[derive(Debug, Clone, Copy)]
struct Held {
    packet: Packet<'static>,
    payload_bytes: usize,
    arrival_ns: i64,
    doubt: Doubt,
}

/// Held packets that were given up on.
#[derive(Debug, Default)]
pub(crate) struct Rejected {
    pub(crate) strays: u64,
    pub(crate) copies: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Probation {
    held: Vec<Held>,
    payloads: Vec<u8>,
    rival: (u32, u32),
    pub(crate) rejected: Rejected,
}

impl Probation {
    pub(crate) fn preallocate(&mut self) {
        self.held.reserve(MOST_HELD);
        self.payloads.reserve(MOST_HELD * MAX_PAYLOAD_BYTES);
    }

    pub(crate) fn len(&self) -> usize {
        self.held.len()
    }

    /// Holds a packet, and says whether the held ones now take over from a stream silent for `quiet_ns`.
    pub(crate) fn hold(
        &mut self,
        packet: &Packet,
        arrival_ns: i64,
        doubt: Doubt,
        quiet_ns: i64,
        packet_ns: i64,
    ) -> bool {
        let follows = |last: &Held| {
            let step = packet.sequence.wrapping_sub(last.packet.sequence) as i16;
            last.packet.ssrc == packet.ssrc && (-4..=4).contains(&step) && arrival_ns - last.arrival_ns < SECOND
        };
        if !self.held.last().is_none_or(follows) {
            self.reject_all();
        } else if self.held.iter().any(|held| held.packet.sequence == packet.sequence) {
            self.rejected.copies += 1;
            return false;
        } else if self.held.len() == MOST_HELD {
            self.reject_oldest();
        }
        let without_payload = Packet { payload: &[], ..*packet };
        self.held.push(Held { packet: without_payload, payload_bytes: packet.payload.len(), arrival_ns, doubt });
        self.payloads.extend_from_slice(packet.payload);

        let is_rival = self.rival.0 == packet.ssrc && self.rival.1 >= RIVAL_PACKETS;
        let needed_quiet_ns = match doubt {
            Doubt::Copy => SECOND,
            Doubt::Foreign if is_rival => RIVAL_QUIET_NS,
            Doubt::Foreign | Doubt::Reused => packet_ns * 3 / 2,
        };
        self.held.len() >= 2 && (quiet_ns >= needed_quiet_ns || quiet_ns < -SECOND)
    }

    /// The stream has moved on, so whatever is held was not its successor.
    pub(crate) fn stream_continued(&mut self) {
        if let Some(last) = self.held.last() {
            let earlier = if self.rival.0 == last.packet.ssrc { self.rival.1 } else { 0 };
            self.rival = (last.packet.ssrc, earlier.saturating_add(1));
            self.reject_all();
        }
    }

    pub(crate) fn expire(&mut self, now_ns: i64) {
        if self.held.last().is_some_and(|last| now_ns - last.arrival_ns > SECOND) {
            self.reject_all();
        }
    }

    /// Hands over each held packet and its arrival time, lowest sequence number first.
    pub(crate) fn release(&mut self, mut admit: impl FnMut(Packet<'_>, i64)) {
        let mut starts = [(0, 0); MOST_HELD];
        let mut offset = 0;
        for (index, held) in self.held.iter().enumerate() {
            starts[index] = (index, offset);
            offset += held.payload_bytes;
        }
        let starts = &mut starts[..self.held.len()];
        starts.sort_unstable_by_key(|&(index, _)| {
            self.held[index].packet.sequence.wrapping_sub(self.held[0].packet.sequence) as i16
        });
        for &(index, offset) in &*starts {
            let held = &self.held[index];
            admit(Packet { payload: &self.payloads[offset..][..held.payload_bytes], ..held.packet }, held.arrival_ns);
        }
        self.held.clear();
        self.payloads.clear();
        self.rival.1 = 0;
    }

    fn reject_all(&mut self) {
        while !self.held.is_empty() {
            self.reject_oldest();
        }
    }

    fn reject_oldest(&mut self) {
        let oldest = self.held.remove(0);
        self.payloads.drain(..oldest.payload_bytes);
        match oldest.doubt {
            Doubt::Copy => self.rejected.copies += 1,
            Doubt::Foreign | Doubt::Reused => self.rejected.strays += 1,
        }
    }
}
