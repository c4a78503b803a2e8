//! Vector quantisation, from which states start.

use crate::dsp::kernels::add_scaled;

const ROUNDS: usize = 15;
/// More frames than this hardly move the centres.
const MAX_SAMPLES: usize = 50_000;

/// Each feature's mean and standard deviation, which is never zero.
pub(super) fn spread<'a>(frames: impl Iterator<Item = &'a [f32]>, features: usize) -> (Vec<f32>, Vec<f32>) {
    let (mut count, mut sums) = (0.0, vec![[0.0; 2]; features]);
    for frame in frames {
        count += 1.0;
        for ([sum, squares], value) in sums.iter_mut().zip(frame.iter().map(|&value| f64::from(value))) {
            (*sum, *squares) = (*sum + value, *squares + value * value);
        }
    }
    let moments = sums.iter().map(|[sum, squares]| (sum / count, squares / count - (sum / count).powi(2)));
    moments.map(|(mean, variance)| (mean as f32, variance.max(1e-12).sqrt() as f32)).unzip()
}

pub(super) fn nearest(centres: &[f32], frame: &[f32]) -> usize {
    let distance = |centre: &[f32]| centre.iter().zip(frame).map(|(a, b)| (a - b) * (a - b)).sum::<f32>();
    let distances = centres.chunks_exact(frame.len()).map(distance).enumerate();
    distances.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index)
}

/// Lloyd's algorithm, from frames picked at random. There must be at least one frame.
pub(super) fn centres(frames: &[&[f32]], count: usize, random: &mut fastrand::Rng) -> Vec<f32> {
    let features = frames[0].len();
    let mut centres: Vec<f32> = (0..count).flat_map(|_| frames[random.usize(..frames.len())]).copied().collect();
    for _ in 0..ROUNDS {
        let (mut sums, mut members) = (vec![0.0; centres.len()], vec![0.0; count]);
        for frame in frames.iter().step_by(frames.len().div_ceil(MAX_SAMPLES)) {
            let cluster = nearest(&centres, frame);
            add_scaled(&mut sums[cluster * features..][..features], frame, 1.0);
            members[cluster] += 1.0;
        }
        for (index, (centre, sum)) in centres.iter_mut().zip(sums).enumerate() {
            if members[index / features] > 0.0 {
                *centre = sum / members[index / features];
            }
        }
    }
    centres
}
