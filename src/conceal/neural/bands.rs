//! Overlapping triangular frequency bands, the same in Hz at every sample rate.

use pulp::Simd;
use pulp::bytemuck::{cast_slice, cast_slice_mut};

use crate::dsp::fft::Complex;
use crate::dsp::vector::{dispatch, load};

/// The bands that the network sees. `tools/training/network.py` has the same centres.
pub(super) const BANDS: usize = 20;
/// Those, and some above them that only shape noise and take the last one's gains.
pub(super) const ALL_BANDS: usize = 24;
const CENTRES_HZ: [f32; ALL_BANDS] = [
    0.0, 125.0, 250.0, 375.0, 500.0, 650.0, 800.0, 1000.0, 1200.0, 1450.0, 1700.0, 2000.0, 2350.0, 2750.0, 3200.0,
    3700.0, 4500.0, 5500.0, 6700.0, 8000.0, 10_000.0, 13_000.0, 17_000.0, 24_000.0,
];

/// Each candidate with itself, with the other from its edge, and with its like from the other edge.
pub(super) const PAIRS: [(usize, usize); 8] = [(0, 0), (1, 1), (2, 2), (3, 3), (0, 1), (2, 3), (0, 2), (1, 3)];

pub(super) type PerBand = [f32; ALL_BANDS];

pub(super) struct Bands {
    /// The first bin at or above each centre, then the count of bins.
    starts: [usize; ALL_BANDS + 1],
    /// For each part of each bin, how far the bin lies towards the next centre.
    shares: Vec<f32>,
    inverse_widths: PerBand,
    heard: usize,
}

impl Bands {
    pub(super) fn new(bins: usize, bin_hz: f32) -> Self {
        let start =
            |band: usize| CENTRES_HZ.get(band).map_or(bins, |hz| ((hz / bin_hz - 1e-3).ceil() as usize).min(bins));
        let starts: [usize; ALL_BANDS + 1] = std::array::from_fn(start);
        let mut shares = vec![[0.0; 2]; bins];
        for (band, centres) in CENTRES_HZ.windows(2).enumerate() {
            for (share, bin) in shares[starts[band]..starts[band + 1]].iter_mut().zip(starts[band]..) {
                *share = [((bin as f32 * bin_hz - centres[0]) / (centres[1] - centres[0])).max(0.0); 2];
            }
        }
        let heard = starts.iter().filter(|&&start| start < bins).count() + 1;
        let mut bands = Self { starts, heard, shares: shares.into_flattened(), inverse_widths: [1.0; ALL_BANDS] };
        bands.inverse_widths = bands.power(&vec![Complex::ONE; bins]).map(|width| 1.0 / width.max(1.0));
        bands
    }

    /// How many bands reach below half the sample rate.
    pub(super) fn heard(&self) -> usize {
        self.heard
    }

    /// Each band's mean power.
    pub(super) fn power(&self, spectrum: &[Complex]) -> PerBand {
        dispatch!(cross_powers_with(self, [spectrum], [(0, 0)], ALL_BANDS))[0]
    }

    /// For each of `PAIRS`, each band's mean of the real part of one spectrum times the conjugate of the other.
    /// Bands that the network does not see are left at zero.
    pub(super) fn cross_powers(&self, spectra: [&[Complex]; 4]) -> [PerBand; PAIRS.len()] {
        dispatch!(cross_powers_with(self, spectra, PAIRS, BANDS))
    }

    /// Writes the sum of the spectra, each with gains interpolated between the bands. The last gain covers those above.
    pub(super) fn mix<const COUNT: usize>(
        &self,
        spectra: [&[Complex]; COUNT],
        gains: [&[f32]; COUNT],
        out: &mut [Complex],
    ) {
        dispatch!(mix_with(self, spectra, gains, cast_slice_mut(out)));
    }
}

/// A vector from `start` on, in which whatever lies at or past `end` is zero.
#[inline(always)]
fn load_before<S: Simd>(simd: S, values: &[f32], start: usize, end: usize) -> S::f32s {
    if start + S::F32_LANES <= end { load::<S>(values, start) } else { simd.partial_load_f32s(&values[start..end]) }
}

#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "plain loops unroll, and keep the vectors in registers")]
fn cross_powers_with<S: Simd, const SPECTRA: usize, const COUNT: usize>(
    simd: S,
    bands: &Bands,
    spectra: [&[Complex]; SPECTRA],
    pairs: [(usize, usize); COUNT],
    band_count: usize,
) -> [PerBand; COUNT] {
    let zero = simd.splat_f32s(0.0);
    let (mut means, mut sums) = ([[0.0; ALL_BANDS]; COUNT], [zero; COUNT]);
    for band in 0..bands.heard().min(band_count) {
        let (mut start, end, mut next_sums) = (2 * bands.starts[band], 2 * bands.starts[band + 1], [zero; COUNT]);
        while start < end {
            let (share, mut values) = (load_before(simd, &bands.shares, start, end), [zero; SPECTRA]);
            for k in 0..SPECTRA {
                values[k] = load_before(simd, cast_slice(spectra[k]), start, end);
            }
            let rest = simd.sub_f32s(simd.splat_f32s(1.0), share);
            for k in 0..COUNT {
                let product = simd.mul_f32s(values[pairs[k].0], values[pairs[k].1]);
                sums[k] = simd.mul_add_e_f32s(product, rest, sums[k]);
                next_sums[k] = simd.mul_add_e_f32s(product, share, next_sums[k]);
            }
            start += S::F32_LANES;
        }
        for k in 0..COUNT {
            means[k][band] = simd.reduce_sum_f32s(sums[k]) * bands.inverse_widths[band];
        }
        sums = next_sums;
    }
    means
}

#[inline(always)]
fn mix_with<S: Simd, const COUNT: usize>(
    simd: S,
    bands: &Bands,
    spectra: [&[Complex]; COUNT],
    gains: [&[f32]; COUNT],
    out: &mut [f32],
) {
    for band in 0..ALL_BANDS {
        let (mut start, end) = (2 * bands.starts[band], 2 * bands.starts[band + 1]);
        while start < end {
            // What runs past the band's end is written over by the next band.
            let (share, mut sum) = (load_before(simd, &bands.shares, start, out.len()), simd.splat_f32s(0.0));
            for k in 0..COUNT {
                let last = gains[k].len() - 1;
                let (low, high) = (gains[k][band.min(last)], gains[k][(band + 1).min(last)]);
                let gain = simd.mul_add_e_f32s(simd.splat_f32s(high - low), share, simd.splat_f32s(low));
                sum = simd.mul_add_e_f32s(gain, load_before(simd, cast_slice(spectra[k]), start, out.len()), sum);
            }
            simd.partial_store_f32s(&mut out[start..], sum);
            start += S::F32_LANES;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check<S: Simd>(simd: S) {
        let (bins, bin_hz, mut random) = (121, 100.0 / 3.0, fastrand::Rng::with_seed(1));
        let bands = Bands::new(bins, bin_hz);
        let [a, b] = [(); 2].map(|()| (0..bins).map(|_| Complex::new(random.f32(), random.f32())).collect::<Vec<_>>());
        let [means] = cross_powers_with(simd, &bands, [&a, &b], [(0, 1)], ALL_BANDS);
        for band in 1..bands.heard() {
            let [below, centre, above] = [band - 1, band, band + 1].map(|band| CENTRES_HZ[band]);
            let weight = |bin: usize| {
                let hz = bin as f32 * bin_hz;
                ((hz - below) / (centre - below)).min((above - hz) / (above - centre)).max(0.0)
            };
            let sum: f32 = (0..bins).map(|bin| weight(bin) * (a[bin] * b[bin].conj()).re).sum();
            assert!((means[band] - sum / (0..bins).map(weight).sum::<f32>()).abs() < 1e-4, "band {band}");

            let (mut gains, mut mixed) = ([0.0; BANDS], vec![Complex::ONE; bins]);
            gains[band] = 2.0;
            mix_with(simd, &bands, [&a, &b], [&gains, &[0.5]], cast_slice_mut(&mut mixed));
            assert!((0..bins).all(|bin| (mixed[bin] - a[bin] * 2.0 * weight(bin) - b[bin] * 0.5).norm() < 1e-4));
        }
    }

    #[test]
    fn band_kernels_match_their_plain_forms() {
        crate::dsp::vector::with_each_set!(check);
    }
}
