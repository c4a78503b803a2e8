//! How a block from the network is tied to what lies around it. None of this is learned.

use super::analysis::{Analysis, Distances};
use crate::conceal::Gap;
use crate::conceal::pitch::Candidate;
use crate::dsp::ease;

/// Audio that arrives too late to be led up to has this many blocks rewritten, and damaged audio this many.
const JOIN_BLOCKS: usize = 2;
const REPAIR_BLOCKS: usize = 6;
/// The background noise comes in between these distances from the nearer edge.
const BACKGROUND_MS: (f32, f32) = (20.0, 100.0);

/// A block's output is `fixed + own * (the network's block) + carried * (the overlap of its last block)`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Weights {
    pub(super) fixed: f32,
    pub(super) own: f32,
    pub(super) carried: f32,
}

/// The length of the overlap between blocks.
pub(super) fn overlap_samples(block: usize) -> usize {
    block / 4
}

pub(super) fn join_samples(analysis: &Analysis, gap: &Gap<'_>) -> usize {
    match gap.beyond {
        Some(beyond) if beyond.damaged => REPAIR_BLOCKS * analysis.block,
        Some(_) if analysis.candidates.notice_samples(gap) < analysis.block => JOIN_BLOCKS * analysis.block,
        _ => 0,
    }
}

/// Calls `take` with each sample's index and weights.
pub(super) fn for_each_sample(analysis: &mut Analysis, gap: &Gap<'_>, mut take: impl FnMut(usize, Weights)) {
    let (block, now) = (analysis.block, gap.elapsed_samples);
    let overlap = overlap_samples(block);
    // The output starts as the plain forward extension, and ends as the plain backward one, which meet their edges exactly.
    let settled = gap.beyond.map_or(usize::MAX, |beyond| beyond.gap_samples + join_samples(analysis, gap));
    let settling_from = settled.saturating_sub(overlap);
    let background_at = |position| {
        let nearest_ms = Distances::at(position, gap, analysis.rate_hz).nearest_ms();
        ease((nearest_ms - BACKGROUND_MS.0) / (BACKGROUND_MS.1 - BACKGROUND_MS.0))
    };
    let background = (background_at(now), background_at(now + block));

    let Analysis { candidates, frame, .. } = analysis;
    frame.fill(0.0);
    let (forward, backward) = frame.split_at_mut(2 * overlap);
    let (forward, backward) = (forward.split_at_mut(overlap), backward[..2 * block].split_at_mut(block));
    if now == 0 {
        candidates.write(Candidate::RepeatedForward, gap, 0, forward.0);
        candidates.write(Candidate::ExtrapolatedForward, gap, 0, forward.1);
    }
    if settling_from < now + block {
        candidates.write(Candidate::RepeatedBackward, gap, now as isize, backward.0);
        candidates.write(Candidate::ExtrapolatedBackward, gap, now as isize, backward.1);
    }
    let (fade_step, noise_step) = (1.0 / overlap as f32, (background.1 - background.0) / block as f32);
    let first_fade = 0.5 * fade_step;
    let first_left = first_fade + (now as f64 - settling_from as f64) as f32 * fade_step;
    let carries = f32::from(u8::from(now > 0));
    // Past the overlap, the forward extension has no weight.
    let starts = forward.0.iter().zip(&*forward.1).map(|(repeated, extrapolated)| 0.5 * (repeated + extrapolated));
    for (n, start) in starts.chain(std::iter::repeat(0.0)).take(block).enumerate() {
        let count = n as i32 as f32;
        let (entered, left) = (ease(first_fade + count * fade_step), ease(first_left + count * fade_step));
        let noise = gap.background[n] * (background.0 + noise_step * count);
        let fixed = (1.0 - left) * ((1.0 - entered) * start + noise) + left * 0.5 * (backward.0[n] + backward.1[n]);
        take(n, Weights { fixed, own: (1.0 - left) * entered, carried: carries * (1.0 - left) * (1.0 - entered) });
    }
}
