//! What `push` and `pull` share: the waiting packets, how far they have been played, and the counters.

use crate::rtp::PushError;
use crate::stats::{PacketStats, Stats};
use crate::store::{Entry, Ledger, Store};

pub(super) struct Backlog {
    pub(super) store: Store,
    pub(super) ledger: Ledger,
    pub(super) stats: Stats,
    /// Media before this time can no longer be played.
    pub(super) closed_ns: i64,
    /// The highest sequence number whose turn has passed.
    pub(super) passed_sequence: i64,
}

impl Backlog {
    pub(super) fn new() -> Self {
        Self {
            store: Store::default(),
            ledger: Ledger::new(),
            stats: Stats::default(),
            closed_ns: i64::MIN / 2,
            passed_sequence: i64::MIN / 2,
        }
    }

    /// Takes the first entry out, and closes the time up to its end.
    pub(super) fn pass_front(&mut self) -> Option<Entry> {
        let entry = self.store.remove(0)?;
        self.closed_ns = self.closed_ns.max(entry.end_ns());
        self.passed_sequence = self.passed_sequence.max(entry.sequence);
        Some(entry)
    }

    /// Counts an entry that has left the store without playing.
    pub(super) fn count_unplayed(&mut self, entry: &Entry, late: bool) {
        if entry.content.is_packet() {
            self.ledger.set_unplayed(entry.sequence);
            let packets = &mut self.stats.packets;
            *(if late { &mut packets.late } else { &mut packets.discarded }) += 1;
        }
    }
}

impl PacketStats {
    pub(super) fn count_refusal(&mut self, error: PushError) {
        *match error {
            PushError::NotRtp => &mut self.refused_not_rtp,
            PushError::UnknownPayloadType(_) => &mut self.refused_payload_type,
            PushError::Malformed | PushError::BadPayload(_) => &mut self.refused_bad_payload,
            PushError::OverLimit => &mut self.refused_over_limit,
        } += 1;
    }
}
