//! The audio that a stateful decoder is told came before the packet after a gap.

use super::repetition::Repetition;
use crate::dsp::{ramp, samples_in};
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
    repetition: Repetition,
    audio: Vec<f32>,
}

impl LeadIn {
    pub(crate) fn new(rate_hz: u32) -> Self {
        let audio = vec![0.0; samples_in(LEAD_IN_MS.0 + LEAD_IN_MS.1, rate_hz)];
        Self { rate_hz, repetition: Repetition::new(rate_hz), audio }
    }

    /// Continues `history` across the gap, in phase with what the concealer makes of it.
    pub(crate) fn carry_on(&mut self, history: &[f32], gap_samples: usize) -> &[f32] {
        self.repetition.fit(history, history.len(), &mut self.audio);
        self.write_plain(history, gap_samples, DECAY_MS)
    }

    /// Continues `history` across the gap, to meet the pitch period that the packet beyond declares.
    pub(crate) fn aim(&mut self, history: &[f32], gap_samples: usize, far_period: Option<f32>) -> &[f32] {
        self.repetition.fit(history, history.len(), &mut self.audio);
        let Some(far_period) = far_period else { return self.write_plain(history, gap_samples, UNAIMED_DECAY_MS) };
        // Either period may be a multiple of the true one.
        let ratio = self.repetition.period.samples / far_period;
        let ratio = ratio / ratio.round().max(1.0) * ratio.recip().round().max(1.0);
        if ratio.max(ratio.recip()) > MAX_PITCH_RATIO {
            return self.write_plain(history, gap_samples, UNAIMED_DECAY_MS);
        }
        // The pitch is taken to move evenly from one measurement to the other.
        let (gap, per_ms) = (gap_samples as f32, self.rate_hz as f32 / 1000.0);
        let (before, span) = (MEASURED_AT_MS.0 * per_ms, gap + (MEASURED_AT_MS.0 + MEASURED_AT_MS.1) * per_ms);
        let bent = |position: f32| position + (ratio - 1.0) * position * (position + 2.0 * before) / (2.0 * span);
        self.write(history, gap_samples, (AIMED_LEVEL, DECAY_MS), bent)
    }

    fn write_plain(&mut self, history: &[f32], gap_samples: usize, decay_ms: f32) -> &[f32] {
        self.write(history, gap_samples, (1.0, decay_ms), self.repetition.course())
    }

    fn write(
        &mut self,
        history: &[f32],
        gap_samples: usize,
        (level, decay_ms): (f32, f32),
        course: impl Fn(f32) -> f32,
    ) -> &[f32] {
        let length = samples_in(LEAD_IN_MS.0, self.rate_hz);
        let (before, inside) = self.audio.split_at_mut(length.saturating_sub(gap_samples));
        before.copy_from_slice(&history[history.len() - before.len()..]);
        let first = gap_samples.saturating_sub(length) as f32;
        ramp(inside, first, 1.0).iter_mut().for_each(|position| *position = course(*position));
        self.repetition.read(inside);
        let decay = (-1000.0 / (decay_ms * self.rate_hz as f32)).exp();
        let mut gain = level * decay.powf(first);
        for sample in inside {
            *sample *= gain;
            gain = (gain * decay).max(1e-9);
        }
        &self.audio
    }
}
