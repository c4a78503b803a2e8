use std::time::Duration;

use rtp_playout::capture::Datagram;
use rtp_playout::codec::PayloadFormat;
use rtp_playout::rtp::Packet;

use super::sequence::Sequence;
use super::{Flow, PayloadUse};
use crate::payloads::Payloads;

const MAX_PAYLOAD_TYPES: usize = 16;

/// The packets of one SSRC on one flow.
#[derive(Debug)]
pub(crate) struct Stream {
    pub(crate) flow: Flow,
    pub(crate) ssrc: u32,
    pub(crate) start: Duration,
    pub(crate) end: Duration,
    pub(crate) packets: u64,
    pub(crate) truncated_packets: u64,
    pub(crate) longest_interval: Duration,
    pub(crate) sequence: Sequence,
    pub(crate) jitter: Jitter,
    /// In order of first use.
    pub(crate) payloads: Vec<PayloadUse>,
    signalling_revision: u64,
}

impl Stream {
    pub(super) fn new(packet: &Packet<'_>, datagram: &Datagram<'_>) -> Self {
        Self {
            flow: Flow::of(datagram),
            ssrc: packet.ssrc,
            start: datagram.time,
            end: datagram.time,
            packets: 0,
            truncated_packets: 0,
            longest_interval: Duration::ZERO,
            sequence: Sequence::default(),
            jitter: Jitter::default(),
            payloads: Vec::with_capacity(1),
            signalling_revision: datagram.signalling.revision(),
        }
    }

    pub(super) fn observe(&mut self, packet: &Packet<'_>, datagram: &Datagram<'_>, payloads: &Payloads) {
        self.packets += 1;
        self.truncated_packets += u64::from(datagram.is_truncated);
        self.longest_interval = self.longest_interval.max(datagram.time.saturating_sub(self.end));
        self.end = datagram.time;
        self.sequence.observe(packet.sequence);

        let meaning =
            |number| payloads.meaning(number, datagram.signalling.describe(datagram.source, datagram.destination));
        // A capture that starts in mid-call may learn what it holds from a later re-INVITE.
        if std::mem::replace(&mut self.signalling_revision, datagram.signalling.revision()) != self.signalling_revision
        {
            for unknown in self.payloads.iter_mut().filter(|used| used.format.is_none()) {
                unknown.learn(meaning(unknown.payload_type));
            }
        }
        if self.payload(packet.payload_type).is_none() && self.payloads.len() < MAX_PAYLOAD_TYPES {
            let mut used = PayloadUse::new(packet.payload_type, datagram.time);
            used.learn(meaning(packet.payload_type));
            self.payloads.push(used);
        }
        let Some(used) = self.payloads.iter_mut().find(|used| used.payload_type == packet.payload_type) else { return };
        used.observe(packet, datagram.time);
        // All the packets of an event carry the timestamp of its start.
        if let Some(format) = used.format.as_ref().filter(|format| format.name() != "telephone-event") {
            self.jitter.observe(datagram.time, packet.timestamp, format.clock_hz(), self.sequence.restarts);
        }
    }

    pub(super) fn is_rtp(&self) -> bool {
        self.sequence.has_advanced
    }

    pub(crate) fn payload(&self, payload_type: u8) -> Option<&PayloadUse> {
        self.payloads.iter().find(|used| used.payload_type == payload_type)
    }

    /// Takes an unmapped payload type that holds nothing but RFC 4733 events for what it is.
    pub(super) fn recognise_events(&mut self) {
        let clock_hz = self.payloads.iter().find_map(|used| used.format.as_ref()).map_or(8000, PayloadFormat::clock_hz);
        for used in self.payloads.iter_mut().filter(|used| used.looks_like_events()) {
            (used.format, used.is_guessed) = (Some(PayloadFormat::new("telephone-event", clock_hz, 1)), true);
        }
    }

    fn main_payload(&self) -> Option<&PayloadUse> {
        self.payloads.iter().max_by_key(|used| (used.is_sound(), used.packets))
    }

    pub(crate) fn is_video(&self) -> bool {
        self.main_payload().is_some_and(PayloadUse::is_video)
    }

    pub(crate) fn is_encrypted(&self) -> bool {
        self.main_payload().is_some_and(PayloadUse::is_encrypted)
    }
}

/// RFC 3550's interarrival jitter over a whole stream.
#[derive(Debug, Default)]
pub(crate) struct Jitter {
    /// The last packet's arrival and timestamp, and the clock rate and numbering that they belong to.
    last: Option<(Duration, u32, (u32, u64))>,
    estimate_ms: f64,
    sum_ms: f64,
    highest_ms: f64,
    count: u64,
}

impl Jitter {
    fn observe(&mut self, time: Duration, timestamp: u32, clock_hz: u32, restarts: u64) {
        let last = self.last.replace((time, timestamp, (clock_hz, restarts)));
        let Some((last_time, last_timestamp, _)) = last.filter(|last| last.2 == (clock_hz, restarts)) else { return };
        let waited_s = time.saturating_sub(last_time).as_secs_f64() - last_time.saturating_sub(time).as_secs_f64();
        let due_s = f64::from(timestamp.wrapping_sub(last_timestamp).cast_signed()) / f64::from(clock_hz);
        self.estimate_ms += ((waited_s - due_s).abs() * 1000.0 - self.estimate_ms) / 16.0;
        self.sum_ms += self.estimate_ms;
        self.highest_ms = self.highest_ms.max(self.estimate_ms);
        self.count += 1;
    }

    pub(crate) fn mean_ms(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum_ms / self.count as f64)
    }

    pub(crate) fn max_ms(&self) -> Option<f64> {
        (self.count > 0).then_some(self.highest_ms)
    }
}
