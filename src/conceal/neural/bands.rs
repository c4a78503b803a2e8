//! Overlapping triangular frequency bands, the same in Hz at every sample rate.

use crate::dsp::fft::Complex;

/// The bands that the network sees. `tools/training/network.py` has the same centres.
pub(super) const BANDS: usize = 20;
/// Those, and some above them that only shape noise and take the last one's gains.
pub(super) const ALL_BANDS: usize = 24;
const CENTRES_HZ: [f32; ALL_BANDS] = [
    0.0, 125.0, 250.0, 375.0, 500.0, 650.0, 800.0, 1000.0, 1200.0, 1450.0, 1700.0, 2000.0, 2350.0, 2750.0, 3200.0,
    3700.0, 4500.0, 5500.0, 6700.0, 8000.0, 10_000.0, 13_000.0, 17_000.0, 24_000.0,
];

pub(super) type PerBand = [f32; ALL_BANDS];

pub(super) struct Bands {
    /// The first bin at or above each centre, then the count of bins.
    starts: [usize; ALL_BANDS + 1],
    /// For each bin, how far it lies towards the next centre.
    shares: Vec<f32>,
    inverse_widths: PerBand,
}

impl Bands {
    pub(super) fn new(bins: usize, bin_hz: f32) -> Self {
        let start =
            |band: usize| CENTRES_HZ.get(band).map_or(bins, |hz| ((hz / bin_hz - 1e-3).ceil() as usize).min(bins));
        let starts: [usize; ALL_BANDS + 1] = std::array::from_fn(start);
        let mut shares = vec![0.0; bins];
        for (band, centres) in CENTRES_HZ.windows(2).enumerate() {
            for (share, bin) in shares[starts[band]..starts[band + 1]].iter_mut().zip(starts[band]..) {
                *share = ((bin as f32 * bin_hz - centres[0]) / (centres[1] - centres[0])).max(0.0);
            }
        }
        let mut bands = Self { starts, shares, inverse_widths: [1.0; ALL_BANDS] };
        let flat = vec![Complex::ONE; bins];
        bands.inverse_widths = bands.cross_power(&flat, &flat).map(|width| 1.0 / width.max(1.0));
        bands
    }

    /// Each band's mean of the real part of `a` times the conjugate of `b`.
    pub(super) fn cross_power(&self, a: &[Complex], b: &[Complex]) -> PerBand {
        let mut sums = [0.0; ALL_BANDS + 1];
        for (band, edges) in self.starts.windows(2).enumerate() {
            let (mut whole, mut upper) = (0.0, 0.0);
            let bins = edges[0]..edges[1];
            for ((a, b), share) in a[bins.clone()].iter().zip(&b[bins.clone()]).zip(&self.shares[bins]) {
                let product = a.re * b.re + a.im * b.im;
                whole += product;
                upper += product * share;
            }
            sums[band] += whole - upper;
            sums[band + 1] += upper;
        }
        std::array::from_fn(|band| sums[band] * self.inverse_widths[band])
    }

    /// Adds `spectrum`, with gains interpolated between the bands, to `sum`. The last gain covers the bands above.
    pub(super) fn add_weighted(&self, spectrum: &[Complex], gains: &[f32], sum: &mut [Complex]) {
        let gain = |band: usize| gains[band.min(gains.len() - 1)];
        for (band, edges) in self.starts.windows(2).enumerate() {
            let (low, rise, bins) = (gain(band), gain(band + 1) - gain(band), edges[0]..edges[1]);
            for ((sum, value), share) in
                sum[bins.clone()].iter_mut().zip(&spectrum[bins.clone()]).zip(&self.shares[bins])
            {
                *sum += value * (low + rise * share);
            }
        }
    }
}
