//! Makes the periodic extensions of a gap's two edges meet in phase.
//!
//! Left alone, each keeps its own pitch and they cancel where they overlap. Here both follow one phase curve, a cubic
//! that leaves the near edge at its pitch and reaches the far edge at that one's pitch and phase.

use super::extension::Extension;
use crate::dsp::pitch::{best_match, peak_offset, similarity};

const CYCLE_POINTS: usize = 96;
const MAX_PITCH_RATIO: f32 = 1.4;
const MIN_SIMILARITY: f32 = 0.35;
/// The most that the mean pitch may be bent to meet the far edge's phase.
const MAX_BEND: f32 = 0.2;

#[derive(Debug, Clone, Copy)]
pub(super) struct Bridge {
    start: f32,
    length: f32,
    cycles: f32,
    periods: [f32; 2],
    pub(super) similarity: f32,
}

impl Bridge {
    /// A bridge from `start` to the end of the gap, if both edges are the same voiced sound.
    pub(super) fn between(near: &Extension, far: &Extension, start: usize, gap_samples: usize) -> Option<Self> {
        let (start, length) = (start as f32, gap_samples.checked_sub(start)? as f32);
        let measured = [near.period.samples, far.period.samples];
        // One edge often reports a multiple of the period.
        let ratio = measured[0] / measured[1];
        let periods = [measured[0] / ratio.round().max(1.0), measured[1] / ratio.recip().round().max(1.0)];
        if (periods[0] / periods[1]).max(periods[1] / periods[0]) > MAX_PITCH_RATIO {
            return None;
        }
        let phase = |point: usize| point as f32 / CYCLE_POINTS as f32;
        let near_cycles: [f32; 2 * CYCLE_POINTS + 2] =
            std::array::from_fn(|point| near.repeated_at(start + phase(point) * periods[0]));
        let far_cycle: [f32; CYCLE_POINTS] =
            std::array::from_fn(|point| far.repeated_at((1.0 - phase(point)) * periods[1] - 1.0));
        let (offset, best) = best_match(&far_cycle, &near_cycles[1..], &mut [0.0; CYCLE_POINTS]);
        let beside = |offset: usize| similarity(&far_cycle, &near_cycles[offset..offset + CYCLE_POINTS]);
        let fraction = phase(offset + 1) + peak_offset(beside(offset), best, beside(offset + 2)) * phase(1);

        let unbent = 0.5 * length * (periods[0].recip() + periods[1].recip());
        let cycles = fraction + (unbent - fraction).round();
        let fits = best > MIN_SIMILARITY && (cycles - unbent).abs() < MAX_BEND * unbent;
        fits.then_some(Self { start, length, cycles, periods, similarity: best })
    }

    fn cycles_at(&self, position: f32) -> f32 {
        let t = ((position - self.start) / self.length).clamp(0.0, 1.0);
        let [near_slope, far_slope] = self.periods.map(|period| self.length / period);
        let outside = (position - self.start).min(0.0) / self.periods[0]
            + (position - self.start - self.length).max(0.0) / self.periods[1];
        t * (1.0 - t) * ((1.0 - t) * near_slope - t * far_slope) + t * t * (3.0 - 2.0 * t) * self.cycles + outside
    }

    /// Where to read the near edge's extension for this position in the gap.
    pub(super) fn near_position(&self, position: f32) -> f32 {
        self.start + self.cycles_at(position) * self.periods[0]
    }

    /// Where to read the far edge's.
    pub(super) fn far_position(&self, position: f32) -> f32 {
        (self.cycles - self.cycles_at(position)) * self.periods[1] - 1.0
    }
}
