//! `pitch`: continues the waveform from each known edge of the gap, and cross-fades.

mod bridge;
mod candidates;
mod extension;
mod lead_in;

pub(crate) use candidates::{Candidate, Candidates};
pub(crate) use lead_in::LeadIn;

use super::{Concealer, Gap};
use crate::dsp::{ease, samples_in};

/// How much received audio is blended when it arrives too late to be led up to.
const JOIN_MS: f32 = 4.0;
/// An extension keeps its level this far from its edge, and then decays.
const HOLD_MS: f32 = 10.0;
const DECAY_MS: f32 = 45.0;
/// Only background noise is left this far from both edges.
const REACH_MS: f32 = 200.0;

pub(crate) struct Pitch {
    rate_hz: u32,
    candidates: Candidates,
    scratch: Vec<f32>,
}

impl Pitch {
    pub(crate) fn new(rate_hz: u32) -> Self {
        Self { rate_hz, candidates: Candidates::new(rate_hz), scratch: vec![0.0; samples_in(10.0, rate_hz)] }
    }

    /// Writes the mean of one edge's two extensions, fading to the background with the distance from that edge.
    fn write_side(
        &mut self,
        gap: &Gap<'_>,
        [repeated, extrapolated]: [Candidate; 2],
        distance: impl Fn(usize) -> usize,
        out: &mut [f32],
    ) {
        let ms_per_sample = 1000.0 / self.rate_hz as f32;
        let level = |n: usize| {
            let ms = distance(n) as f32 * ms_per_sample;
            (-(ms - HOLD_MS).max(0.0) / DECAY_MS).exp() * ease(4.0 * (1.0 - ms / REACH_MS))
        };
        let (first, last) = (level(0), level(out.len()));
        if first == 0.0 && last == 0.0 {
            return out.copy_from_slice(gap.background);
        }
        let other = &mut self.scratch[..out.len()];
        self.candidates.write(repeated, gap, gap.elapsed_samples as isize, out);
        self.candidates.write(extrapolated, gap, gap.elapsed_samples as isize, other);
        let slope = (last - first) / out.len() as f32;
        for (n, ((slot, other), noise)) in out.iter_mut().zip(other).zip(gap.background).enumerate() {
            let level = first + slope * n as f32;
            *slot = level * 0.5 * (*slot + *other) + (1.0 - level) * noise;
        }
    }
}

impl Concealer for Pitch {
    fn conceal(&mut self, gap: &Gap<'_>, block: &mut [f32]) {
        use Candidate::*;
        self.candidates.update(gap);
        let now = gap.elapsed_samples;
        self.write_side(gap, [RepeatedForward, ExtrapolatedForward], |n| now + n, block);
        let Some(edge) = self.candidates.far_edge() else { return };

        let mut backward = [0.0; super::MAX_BLOCK_SAMPLES];
        let backward = &mut backward[..block.len()];
        let distance = |n| edge.gap_samples.saturating_sub(now + n);
        self.write_side(gap, [RepeatedBackward, ExtrapolatedBackward], distance, backward);
        let end = edge.gap_samples + self.join_samples(gap);
        for (n, (slot, backward)) in block.iter_mut().zip(backward).enumerate() {
            let progress = (now + n - edge.known_from) as f32 / end.saturating_sub(edge.known_from).max(1) as f32;
            *slot = if progress >= 1.0 { *backward } else { *slot + (*backward - *slot) * ease(progress) };
        }
    }

    fn join_samples(&self, gap: &Gap<'_>) -> usize {
        let Some(beyond) = gap.beyond else { return 0 };
        let notice = self.candidates.notice_samples(gap);
        let wanted = samples_in(if beyond.damaged { 2.0 * JOIN_MS } else { JOIN_MS }, self.rate_hz);
        wanted.saturating_sub(notice)
    }
}
