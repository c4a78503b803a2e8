//! The factorisation `Y ≈ AX` under the KL divergence, with a penalty on gains that move fast.
//!
//! Equation numbers are those of Huang et al. A run of spectra, or of their gains, is stored frame after frame.

use crate::dsp::kernels::{add_scaled, dot_inline};
use crate::dsp::vector::widened;

/// The longest run of frames that is fitted at once.
pub(super) const MAX_FRAMES: usize = 6;
pub(super) const MAX_RANK: usize = 128;
pub(super) const MAX_BINS: usize = 160;
/// A value that reached zero could never grow again, and subnormal numbers are slow.
pub(super) const FLOOR: f32 = 1e-7;

/// The matrix `A`, a basis a row. Each is scaled so that its gain has unit variance over the training speech.
#[derive(Debug, Clone)]
pub(super) struct Bases {
    pub(super) bins: usize,
    pub(super) values: Vec<f32>,
}

/// The second term of equation 16.
#[derive(Debug, Clone, Copy)]
pub(super) struct Smoothness {
    /// λ. Zero gives the standard form.
    pub(super) weight: f32,
    /// `a` in equation 11.
    pub(super) forgetting: f32,
}

impl Smoothness {
    pub(super) const PAPER: Self = Self { weight: 0.1, forgetting: 0.9 };

    /// `λQ`, where `Q = (I - P)'(I - P) / T`. The running mean starts at the first gain, so a steady one is free.
    fn matrix(self, frames: usize) -> [[f32; MAX_FRAMES]; MAX_FRAMES] {
        let mut matrix = [[0.0; MAX_FRAMES]; MAX_FRAMES];
        let mut mean = [0.0; MAX_FRAMES];
        mean[0] = 1.0;
        for frame in 1..frames {
            mean.iter_mut().for_each(|share| *share *= self.forgetting);
            mean[frame] = 1.0 - self.forgetting;
            let mut deviation = mean;
            deviation[frame] -= 1.0;
            for (row, factor) in matrix.iter_mut().zip(deviation) {
                add_scaled(row, &deviation, factor * self.weight / frames as f32);
            }
        }
        matrix
    }
}

impl Bases {
    pub(super) fn rank(&self) -> usize {
        self.values.len() / self.bins
    }

    /// `spectrum = A gains`
    pub(super) fn synthesise(&self, gains: &[f32], spectrum: &mut [f32]) {
        combine(&self.values, gains, &mut spectrum[..self.bins]);
    }

    /// `Y / AX` for one frame.
    pub(super) fn misfit(&self, spectrum: &[f32], gains: &[f32]) -> [f32; MAX_BINS] {
        let mut ratios = [0.0; MAX_BINS];
        self.synthesise(gains, &mut ratios);
        ratios.iter_mut().zip(spectrum).for_each(|(ratio, magnitude)| *ratio = magnitude / *ratio);
        ratios
    }

    /// Finds the gains of a run of spectra from a flat start.
    pub(super) fn fit(&self, spectra: &[f32], gains: &mut [f32], smoothness: Smoothness, iterations: usize) {
        gains.fill(1.0);
        // The first step sets the level, which the penalty would only slow down.
        self.improve(spectra, gains, Smoothness { weight: 0.0, ..smoothness }, 1);
        self.improve(spectra, gains, smoothness, iterations);
    }

    /// Updates the gains so that equation 16 never rises.
    ///
    /// This replaces the misprinted equation 18. With `Q` split into its positive and negative entries, each gain
    /// is multiplied by the positive root `u` of `λ(Q⁺x)u² + (ΣA)u - (ΣAY/AX + λ(Q⁻x))`, which minimises a bound
    /// that touches the cost at the present gains.
    pub(super) fn improve(&self, spectra: &[f32], gains: &mut [f32], smoothness: Smoothness, iterations: usize) {
        let (rank, frames) = (self.rank(), spectra.len() / self.bins);
        let coupling = smoothness.matrix(frames);
        let (mut sums, mut pulls) = ([0.0; MAX_RANK], [0.0; MAX_RANK]);
        project(&self.values, &[1.0; MAX_BINS][..self.bins], &mut sums);
        for _ in 0..iterations {
            for (frame, spectrum) in spectra.chunks_exact(self.bins).enumerate() {
                let own = frame * rank..(frame + 1) * rank;
                project(&self.values, &self.misfit(spectrum, &gains[own.clone()])[..self.bins], &mut pulls);
                let mut pushes = [0.0; MAX_RANK];
                for (&entry, others) in coupling[frame][..frames].iter().zip(gains.chunks_exact(rank)) {
                    add_scaled(if entry > 0.0 { &mut pushes } else { &mut pulls }, others, entry.abs());
                }
                for (((gain, sum), pull), push) in gains[own].iter_mut().zip(&sums).zip(&pulls).zip(&pushes) {
                    *gain = (*gain * 2.0 * pull / (sum + (sum * sum + 4.0 * push * pull).sqrt())).max(FLOOR);
                }
            }
        }
    }

    /// Equation 17 as a running mean. `evidence` is, for each basis, the sum of its gains over the frames so far.
    pub(super) fn adapt(&mut self, spectrum: &[f32], gains: &[f32], evidence: &[f32]) {
        let ratios = self.misfit(spectrum, gains);
        for ((basis, gain), evidence) in self.values.chunks_exact_mut(self.bins).zip(gains).zip(evidence) {
            let step = gain / evidence;
            for (value, ratio) in basis.iter_mut().zip(&ratios) {
                *value = (*value * (1.0 + step * (ratio - 1.0))).max(FLOOR);
            }
        }
    }
}

fn combine(bases: &[f32], gains: &[f32], spectrum: &mut [f32]) {
    widened(
        #[inline(always)]
        || {
            // Forty sums stay in registers, and both shipped models have a multiple of forty bins.
            const SPAN: usize = 40;
            let bins = spectrum.len();
            let (spans, rest) = spectrum.as_chunks_mut::<SPAN>();
            for (index, span) in spans.iter_mut().enumerate() {
                let mut sums = [0.0; SPAN];
                for (basis, gain) in bases.chunks_exact(bins).zip(gains) {
                    sums.iter_mut().zip(&basis[index * SPAN..][..SPAN]).for_each(|(sum, value)| *sum += gain * value);
                }
                *span = sums;
            }
            for (sum, bin) in rest.iter_mut().rev().zip((0..bins).rev()) {
                *sum = bases.chunks_exact(bins).zip(gains).map(|(basis, gain)| gain * basis[bin]).sum();
            }
        },
    )
}

fn project(bases: &[f32], spectrum: &[f32], products: &mut [f32]) {
    widened(
        #[inline(always)]
        || {
            for (basis, product) in bases.chunks_exact(spectrum.len()).zip(products) {
                *product = dot_inline(basis, spectrum);
            }
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const BINS: usize = 47;
    const RANK: usize = 5;

    fn problem(seed: u64) -> (Bases, Vec<f32>) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut draw = |count| (0..count).map(|_| random.f32().powi(3) + 0.01).collect::<Vec<_>>();
        let mut spectra = draw(MAX_FRAMES * BINS);
        spectra[2 * BINS..3 * BINS].iter_mut().for_each(|magnitude| *magnitude *= 20.0);
        (Bases { bins: BINS, values: draw(RANK * BINS) }, spectra)
    }

    /// Equation 16's two terms, written out from equations 10, 11 and 13.
    fn cost(bases: &Bases, spectra: &[f32], gains: &[f32], forgetting: f32) -> (f64, f64) {
        let (mut divergence, mut roughness) = (0.0, 0.0);
        let mut means = gains[..RANK].to_vec();
        for (spectrum, gains) in spectra.chunks(BINS).zip(gains.chunks(RANK)) {
            for (bin, &magnitude) in spectrum.iter().enumerate() {
                let parts = bases.values.chunks(BINS).zip(gains);
                let model: f64 = parts.map(|(basis, gain)| f64::from(basis[bin] * gain)).sum();
                divergence += model - f64::from(magnitude) * model.ln();
            }
            for (mean, gain) in means.iter_mut().zip(gains) {
                *mean = forgetting * *mean + (1.0 - forgetting) * gain;
                roughness += f64::from(gain - *mean).powi(2) / (2 * spectra.len() / BINS) as f64;
            }
        }
        (divergence, roughness)
    }

    #[test]
    fn the_cost_never_rises_and_ends_at_a_minimum() {
        for (seed, weight) in [0.0, 0.1, 3.0, 100.0].into_iter().enumerate() {
            let (bases, spectra) = problem(seed as u64);
            let total = |gains: &[f32]| {
                let (divergence, roughness) = cost(&bases, &spectra, gains, 0.9);
                divergence + f64::from(weight) * roughness
            };
            let mut gains = [1.0; MAX_FRAMES * RANK];
            for _ in 0..1000 {
                let before = total(&gains);
                bases.improve(&spectra, &mut gains, Smoothness { weight, forgetting: 0.9 }, 1);
                assert!(total(&gains) <= before + 1e-4, "λ = {weight}: {before} rose to {}", total(&gains));
            }
            for (index, factor) in (0..gains.len()).flat_map(|index| [(index, 0.95), (index, 1.05)]) {
                let mut moved = gains;
                moved[index] *= factor;
                assert!(total(&moved) > total(&gains) - 1e-3, "λ = {weight}: gain {index} is not at its best");
            }
        }
    }

    #[test]
    fn the_penalty_makes_gains_smoother() {
        let (bases, spectra) = problem(7);
        let [standard, smooth] = [0.0, 10.0].map(|weight| {
            let mut gains = [0.0; MAX_FRAMES * RANK];
            bases.fit(&spectra, &mut gains, Smoothness { weight, forgetting: 0.9 }, 50);
            cost(&bases, &spectra, &gains, 0.9).1
        });
        assert!(smooth < 0.5 * standard, "{smooth} against {standard}");
    }

    #[test]
    fn adapting_brings_the_bases_closer_to_what_is_heard() {
        let (mut bases, spectra) = problem(3);
        let (spectrum, mut gains) = (&spectra[..BINS], [0.0; RANK]);
        let mut errors = Vec::new();
        for _ in 0..100 {
            bases.fit(spectrum, &mut gains, Smoothness::PAPER, 20);
            errors.push(bases.misfit(spectrum, &gains)[..BINS].iter().map(|r| (r - 1.0).abs()).sum::<f32>());
            bases.adapt(spectrum, &gains, &[2.0; RANK]);
        }
        assert!(errors[99] < 0.1 * errors[0], "{} from {}", errors[99], errors[0]);
    }
}
