//! Sorts a gap's length into concealment and pause. Only the packet that ends the gap tells which it was.

use super::backlog::Backlog;
use crate::rtp::timeline::GRID_TOLERANCE_NS;
use crate::stats::AudioStats;
use crate::store::{Entry, Ledger};
use crate::time::duration;

#[derive(Debug, Default)]
pub(super) struct Tally {
    /// The last packet before the gap, or the latest comfort noise in it.
    after_sequence: i64,
    after_ns: i64,
    packet_ns: i64,
    /// Whether the sender said that it would pause.
    pub(super) announced: bool,
    /// The missing audio before the latest comfort noise.
    lost_earlier_ns: i64,
    /// How much of the gap may count as concealment, once that is known.
    allowance_ns: Option<i64>,
    predicted_ns: i64,
    interpolated_ns: i64,
    faded_ns: i64,
    by_model: bool,
    counted: (bool, bool),
}

impl Tally {
    pub(super) fn after(last: &Entry) -> Self {
        let (after_sequence, after_ns, packet_ns) = (last.sequence, last.end_ns(), last.duration_ns.into());
        Self { after_sequence, after_ns, packet_ns, announced: last.starts_pause, ..Self::default() }
    }

    /// Whether nothing is missing as far as is known, and the sender just sent nothing.
    pub(super) fn is_pause(&self) -> bool {
        self.announced || self.allowance_ns == Some(0)
    }

    pub(super) fn comfort_noise_from(&mut self, noise: &Entry, ledger: &Ledger) {
        if !self.announced {
            self.lost_earlier_ns += ledger.audio_between(self.after_sequence, noise.sequence) * self.packet_ns;
        }
        (self.after_sequence, self.after_ns, self.announced) = (noise.sequence, noise.start_ns, true);
    }

    pub(super) fn heading_for(&mut self, next: &Entry, ledger: &Ledger) {
        let packet_ns = self.packet_ns.max(next.duration_ns.into());
        let lost_ns = ledger.audio_between(self.after_sequence, next.sequence).saturating_mul(packet_ns);
        // The missing packets may have been longer than their neighbours.
        let all_missing = next.start_ns - self.after_ns <= lost_ns.saturating_mul(3).saturating_add(GRID_TOLERANCE_NS);
        self.allowance_ns =
            Some(if all_missing && !self.announced { i64::MAX } else { lost_ns + self.lost_earlier_ns });
    }

    pub(super) fn add(&mut self, ns: i64, two_sided: bool, faded: bool, by_model: bool) {
        *(if two_sided { &mut self.interpolated_ns } else { &mut self.predicted_ns }) += ns;
        self.faded_ns += if faded { ns } else { 0 };
        self.by_model |= by_model;
    }

    pub(super) fn close(&mut self, next: &Entry, backlog: &mut Backlog) {
        self.heading_for(next, &backlog.ledger);
        self.flush(&mut backlog.stats.audio);
    }

    /// Moves what has been played so far into the statistics.
    pub(super) fn flush(&mut self, stats: &mut AudioStats) {
        let Some(allowance_ns) = &mut self.allowance_ns else { return };
        let mut concealed_ns = 0;
        for (played_ns, total) in
            [(&mut self.predicted_ns, &mut stats.predicted), (&mut self.interpolated_ns, &mut stats.interpolated)]
        {
            let played_ns = std::mem::take(played_ns);
            let missing_ns = played_ns.min(*allowance_ns);
            *allowance_ns -= missing_ns;
            concealed_ns += missing_ns;
            *total += duration(missing_ns);
            stats.comfort_noise += duration(played_ns - missing_ns);
        }
        stats.silent_concealed += duration(std::mem::take(&mut self.faded_ns).min(concealed_ns));
        let is_gap = self.counted.0 || concealed_ns > 0;
        stats.gaps += u64::from(is_gap && !self.counted.0);
        stats.gaps_by_model += u64::from(is_gap && self.by_model && !self.counted.1);
        self.counted = (is_gap, is_gap && self.by_model);
    }
}
