//! The Mahalanobis distance (section 6.2.1), under a covariance that changes as the call goes on.
//!
//! `(q - e)'M(q - e)` is `q'Mq - 2(Mq)·e + e'Me`, so a search needs only one inner product with each stored frame `e`,
//! given its norm `e'Me`. The norms under a newer `M` are worked out a few at a time, and then take over together.

use crate::dsp::kernels::{add_scaled, dot_inline};
use crate::dsp::mfcc::{COEFFICIENTS, Cepstrum};

type Matrix = [Cepstrum; COEFFICIENTS];

/// The covariance follows about this many frames.
const COVARIANCE_FRAMES: u32 = 6000;
const NORMS_A_FRAME: usize = 16;

pub(super) struct Metric {
    mean: Cepstrum,
    covariance: Matrix,
    frames: u32,
    current: Weighting,
    next: Weighting,
    /// How many of `next`'s norms are ready.
    renewed: usize,
}

struct Weighting {
    inverse: Matrix,
    norms: Vec<f32>,
}

/// A query frame, ready to be compared: its distance to frame `e` is `constant + slope·e + norm(e)`.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Probe {
    pub(super) slope: Cepstrum,
    pub(super) constant: f32,
}

impl Weighting {
    fn weigh(&self, features: &Cepstrum) -> Cepstrum {
        let mut weighed = [0.0; COEFFICIENTS];
        for (row, feature) in self.inverse.iter().zip(features) {
            weighed.iter_mut().zip(row).for_each(|(sum, entry)| *sum += feature * entry);
        }
        weighed
    }

    fn set_norm(&mut self, frame: usize, features: &Cepstrum) {
        self.norms[frame] = dot_inline(&self.weigh(features), features);
    }
}

impl Metric {
    pub(super) fn new(capacity: usize) -> Self {
        let (mean, covariance) = Default::default();
        let [current, next] = [(); 2].map(|()| Weighting { inverse: invert(&covariance), norms: vec![0.0; capacity] });
        Self { mean, covariance, frames: 0, current, next, renewed: 0 }
    }

    pub(super) fn reset(&mut self) {
        (self.frames, self.renewed) = (0, 0);
    }

    pub(super) fn norms(&self) -> &[f32] {
        &self.current.norms
    }

    pub(super) fn probe(&self, features: &Cepstrum) -> Probe {
        let weighed = self.current.weigh(features);
        Probe { slope: weighed.map(|value| -2.0 * value), constant: dot_inline(&weighed, features) }
    }

    /// Takes in the newly written `frame`, one of `stored`.
    pub(super) fn add(&mut self, frame: usize, stored: usize, features_at: impl Fn(usize) -> Cepstrum) {
        let features = features_at(frame);
        self.frames = (self.frames + 1).min(COVARIANCE_FRAMES);
        let step = (self.frames as f32).recip();
        let deviation: Cepstrum = std::array::from_fn(|order| features[order] - self.mean[order]);
        add_scaled(&mut self.mean, &deviation, step);
        for (row, factor) in self.covariance.iter_mut().zip(deviation) {
            for (entry, other) in row.iter_mut().zip(deviation) {
                // The offset keeps a steady signal's covariance out of the slow subnormal range.
                *entry = (1.0 - step) * (*entry + step * factor * other) + 1e-20;
            }
        }
        self.current.set_norm(frame, &features);
        self.next.set_norm(frame, &features);

        let end = (self.renewed + NORMS_A_FRAME).min(stored);
        (self.renewed..end).for_each(|frame| self.next.set_norm(frame, &features_at(frame)));
        self.renewed = end;
        if end == stored {
            std::mem::swap(&mut self.current, &mut self.next);
            (self.next.inverse, self.renewed) = (invert(&self.covariance), 0);
        }
    }
}

/// Inverts the covariance with its mean variance added to the diagonal, so that coefficients which hardly vary do not
/// outweigh the level. That is positive definite, so Gauss-Jordan elimination needs no pivoting.
fn invert(covariance: &Matrix) -> Matrix {
    let ridge = 0.01 + (0..COEFFICIENTS).map(|k| covariance[k][k]).sum::<f32>() / COEFFICIENTS as f32;
    let mut matrix = *covariance;
    (0..COEFFICIENTS).for_each(|k| matrix[k][k] += ridge);
    for pivot in 0..COEFFICIENTS {
        let scale = std::mem::replace(&mut matrix[pivot][pivot], 1.0).recip();
        let pivot_row = matrix[pivot].map(|entry| entry * scale);
        for row in &mut matrix {
            let factor = std::mem::take(&mut row[pivot]);
            add_scaled(row, &pivot_row, -factor);
        }
        matrix[pivot] = pivot_row;
    }
    matrix
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_counts_for_less_along_the_direction_in_which_features_vary_together() {
        let (mut random, mut metric) = (fastrand::Rng::with_seed(1), Metric::new(500));
        let mut frames = vec![[0.0; COEFFICIENTS]; 500];
        for frame in 0..1200 {
            let shared = 20.0 * (random.f32() - 0.5);
            frames[frame % 500] = std::array::from_fn(|order| random.f32() + if order < 2 { shared } else { 0.0 });
            metric.add(frame % 500, 500.min(frame + 1), |frame| frames[frame]);
        }
        for (features, norm) in frames.iter().zip(metric.norms()) {
            let [same, along, across] = [(0.0, 0.0), (3.0, 3.0), (3.0, -3.0)].map(|(first, second)| {
                let mut query = *features;
                (query[0], query[1]) = (query[0] + first, query[1] + second);
                let probe = metric.probe(&query);
                probe.constant + dot_inline(&probe.slope, features) + norm
            });
            assert!(same.abs() < 1e-3, "a frame is {same} from itself");
            assert!(along > 0.0 && across > 3.0 * along, "{along} along and {across} across");
        }
    }
}
