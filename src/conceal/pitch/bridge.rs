//! Makes the periodic extensions of a gap's two edges meet in phase.
//!
//! Left alone, each keeps its own pitch and they cancel where they overlap. Here both follow one phase curve, a cubic
//! that leaves the near edge at its pitch and reaches the far edge at that one's pitch and phase.

use super::repetition::Repetition;
use crate::dsp::pitch::{best_match, peak_offset, similarity};
use crate::dsp::ramp;

const CYCLE_POINTS: usize = 96;
const MAX_PITCH_RATIO: f32 = 1.4;
const MIN_SIMILARITY: f32 = 0.35;
/// The most that the mean pitch may be bent to meet the far edge's phase.
const MAX_BEND: f32 = 0.2;

#[derive(Debug, Clone, Copy)]
pub(super) struct Bridge {
    start: f32,
    length: f32,
    /// Where the near edge's repetition is read at the start.
    near_start: f32,
    /// The cycles that the bridge would span at the pitch of each of its ends.
    slopes: [f32; 2],
    cycles: f32,
    periods: [f32; 2],
    pub(super) similarity: f32,
}

impl Bridge {
    /// A bridge from `start` to the end of the gap, if both edges are the same voiced sound.
    pub(super) fn between(
        [near, far]: [&Repetition; 2],
        start: usize,
        near_start: f32,
        gap_samples: usize,
    ) -> Option<Self> {
        let (start, length) = (start as f32, gap_samples.checked_sub(start)? as f32);
        let measured = [near.period.samples, far.period.samples];
        // One edge often reports a multiple of the period.
        let ratio = measured[0] / measured[1];
        let periods = [measured[0] / ratio.round().max(1.0), measured[1] / ratio.recip().round().max(1.0)];
        if (periods[0] / periods[1]).max(periods[1] / periods[0]) > MAX_PITCH_RATIO {
            return None;
        }
        let phase = |point: usize| point as f32 / CYCLE_POINTS as f32;
        let (mut near_cycles, mut far_cycle) = ([0.0; 2 * CYCLE_POINTS + 2], [0.0; CYCLE_POINTS]);
        near.read(ramp(&mut near_cycles, near_start, phase(1) * periods[0]));
        far.read(ramp(&mut far_cycle, periods[1] - 1.0, -phase(1) * periods[1]));
        let (offset, best) = best_match(&far_cycle, &near_cycles[1..], &mut [0.0; CYCLE_POINTS]);
        let beside = |offset: usize| similarity(&far_cycle, &near_cycles[offset..offset + CYCLE_POINTS]);
        let fraction = phase(offset + 1) + peak_offset(beside(offset), best, beside(offset + 2)) * phase(1);

        let slopes = [near.speed_at(start) * length / periods[0], far.speed_at(0.0) * length / periods[1]];
        let unbent = 0.5 * (slopes[0] + slopes[1]);
        let cycles = fraction + (unbent - fraction).round();
        let fits = best > MIN_SIMILARITY && (cycles - unbent).abs() < MAX_BEND * unbent;
        fits.then_some(Self { start, length, near_start, slopes, cycles, periods, similarity: best })
    }

    #[inline]
    fn cycles_at(&self, position: f32) -> f32 {
        let (progress, [near_slope, far_slope]) = ((position - self.start) * self.length.recip(), self.slopes);
        let t = progress.clamp(0.0, 1.0);
        let outside = progress.min(0.0) * near_slope + (progress - 1.0).max(0.0) * far_slope;
        t * (1.0 - t) * ((1.0 - t) * near_slope - t * far_slope) + t * t * (3.0 - 2.0 * t) * self.cycles + outside
    }

    /// Where to read the near edge's repetition for this position in the gap.
    #[inline]
    pub(super) fn near_position(&self, position: f32) -> f32 {
        self.near_start + self.cycles_at(position) * self.periods[0]
    }

    /// Where to read the far edge's.
    #[inline]
    pub(super) fn far_position(&self, position: f32) -> f32 {
        (self.cycles - self.cycles_at(position)) * self.periods[1] - 1.0
    }
}
