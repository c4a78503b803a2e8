//! Audio that arrives too late to be led up to is out of phase with the concealment. A glide starts it in phase,
//! and bends time until it is back where it belongs.

use crate::conceal::Gap;
use crate::conceal::pitch::{Candidate, Candidates};
use crate::dsp::interpolate::sample_along;
use crate::dsp::pitch::best_match;
use crate::dsp::{ease, ramp};

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Glide {
    start: usize,
    length: usize,
    shift_samples: f32,
    /// How alike the concealment and the shifted audio are.
    pub(super) similarity: f32,
}

impl Glide {
    /// The glide from the block now due. `scratch` is three blocks long.
    pub(super) fn find(candidates: &mut Candidates, gap: &Gap<'_>, scratch: &mut [f32]) -> Self {
        let (block, now) = (scratch.len() / 3, gap.elapsed_samples as isize);
        let (length, reach) = (block * 3 / 5, ((candidates.periods().0.samples / 2.0) as usize).min(block * 2 / 5));
        let (template, rest) = scratch.split_at_mut(length);
        let (region, scores) = rest.split_at_mut(length + 2 * reach);
        let start = now - length as isize / 4;
        candidates.write(Candidate::RepeatedForward, gap, start, template);
        candidates.write(Candidate::ExtrapolatedForward, gap, start, region);
        template.iter_mut().zip(&*region).for_each(|(repeated, extrapolated)| *repeated += extrapolated);
        candidates.write(Candidate::ExtrapolatedBackward, gap, start - reach as isize, region);
        let (offset, similarity) = best_match(template, region, &mut scores[..2 * reach + 1]);
        Self {
            start: gap.elapsed_samples,
            length: block * 7 / 4,
            shift_samples: offset as f32 - reach as f32,
            similarity,
        }
    }

    /// How far the audio has to be bent, as a share of the glide's length.
    pub(super) fn bend(&self) -> f32 {
        self.shift_samples.abs() / self.length.max(1) as f32
    }

    /// Bends `plain`, the audio from position `first` on, into `out`.
    pub(super) fn apply(&self, plain: &[f32], first: isize, out: &mut [f32]) {
        let (offset, step) = ((first - self.start as isize) as f32, 1.0 / self.length as f32);
        for position in ramp(out, 0.0, 1.0) {
            let progress = (*position + offset) * step;
            *position += self.shift_samples * (1.0 - 0.5 * (ease(progress) + progress.clamp(0.0, 1.0)));
        }
        sample_along(plain, out);
    }
}
