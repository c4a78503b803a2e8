//! The audio that a stateful decoder is told came before the packet after a gap.

use super::extension::{Extension, Workspace};
use crate::dsp::samples_in;
use crate::limits::LEAD_IN_MS;

const DECAY_MS: f32 = 80.0;
/// Pulses in the wrong place do more harm than weak ones, so an unsure lead-in is faint.
const UNAIMED_DECAY_MS: f32 = 25.0;
const AIMED_LEVEL: f32 = 0.75;
/// The two periods are measured about this far outside the gap.
const MEASURED_AT_MS: (f32, f32) = (6.0, 10.0);
const MAX_PITCH_RATIO: f32 = 1.35;

pub(crate) struct LeadIn {
    rate_hz: u32,
    extension: Extension,
    workspace: Workspace,
    audio: Vec<f32>,
}

impl LeadIn {
    pub(crate) fn new(rate_hz: u32) -> Self {
        let audio = vec![0.0; samples_in(LEAD_IN_MS.0 + LEAD_IN_MS.1, rate_hz)];
        Self { rate_hz, extension: Extension::new(rate_hz), workspace: Workspace::new(rate_hz), audio }
    }

    /// Continues `history` across the gap, in phase with what the concealer makes of it.
    pub(crate) fn carry_on(&mut self, history: &[f32], gap_samples: usize) -> &[f32] {
        self.extension.fit(history.iter().rev(), &mut self.workspace);
        self.write_plain(history, gap_samples, DECAY_MS)
    }

    /// Continues `history` across the gap, to meet the pitch period that the packet beyond declares.
    pub(crate) fn aim(&mut self, history: &[f32], gap_samples: usize, far_period: Option<f32>) -> &[f32] {
        self.extension.fit(history.iter().rev(), &mut self.workspace);
        let Some(far_period) = far_period else { return self.write_plain(history, gap_samples, UNAIMED_DECAY_MS) };
        // Either period may be a multiple of the true one.
        let ratio = self.extension.period.samples / far_period;
        let ratio = ratio / ratio.round().max(1.0) * ratio.recip().round().max(1.0);
        if ratio.max(ratio.recip()) > MAX_PITCH_RATIO {
            return self.write_plain(history, gap_samples, UNAIMED_DECAY_MS);
        }
        // The pitch is taken to move evenly from one measurement to the other.
        let (gap, per_ms) = (gap_samples as f32, self.rate_hz as f32 / 1000.0);
        let (before, span) = (MEASURED_AT_MS.0 * per_ms, gap + (MEASURED_AT_MS.0 + MEASURED_AT_MS.1) * per_ms);
        let bent = |position: f32| position + (ratio - 1.0) * position * (position + 2.0 * before) / (2.0 * span);
        let decay = -1.0 / (DECAY_MS * per_ms);
        self.write(history, gap_samples, |extension, position| {
            AIMED_LEVEL * (decay * position as f32).exp() * extension.repeated_at(bent(position as f32))
        })
    }

    fn write_plain(&mut self, history: &[f32], gap_samples: usize, decay_ms: f32) -> &[f32] {
        self.extension.extrapolate_to(gap_samples + self.audio.len());
        let decay = -1000.0 / (decay_ms * self.rate_hz as f32);
        self.write(history, gap_samples, |extension, position| {
            let mean = 0.5 * (extension.repeated_at(position as f32) + extension.extrapolated_at(position));
            (decay * position as f32).exp() * mean
        })
    }

    fn write(&mut self, history: &[f32], gap_samples: usize, in_gap: impl Fn(&Extension, usize) -> f32) -> &[f32] {
        let first = gap_samples as isize - samples_in(LEAD_IN_MS.0, self.rate_hz) as isize;
        for (slot, position) in self.audio.iter_mut().zip(first..) {
            *slot = match usize::try_from(position) {
                Ok(position) => in_gap(&self.extension, position),
                Err(_) => history[history.len() - position.unsigned_abs()],
            };
        }
        &self.audio
    }
}
