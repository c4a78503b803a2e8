//! Mel-frequency cepstral coefficients, and the filter that changes a spectrum's by a given amount.

use std::f32::consts::PI;

use super::fft::Complex;
use super::kernels::{add_scaled, multiply};

pub(crate) const COEFFICIENTS: usize = 13;
const BANDS: usize = 24;

/// The orthonormal cosine transform of the bands' natural log powers. The first coefficient is the level.
pub(crate) type Cepstrum = [f32; COEFFICIENTS];

pub(crate) struct Mfcc {
    /// Where each bin lies among the triangular bands: the one below it, counting from 1, and the way to the next.
    places: Vec<(usize, f32)>,
    cosines: [[f32; BANDS]; COEFFICIENTS],
}

impl Mfcc {
    /// For spectra of `bins` from zero to half the rate.
    pub(crate) fn new(bins: usize, rate_hz: u32) -> Self {
        let mel = |bin: usize| (bin as f32 / (bins - 1) as f32 * rate_hz as f32 / 1400.0).ln_1p();
        let places = (0..bins).map(|bin| {
            let place = mel(bin) / mel(bins - 1) * (BANDS + 1) as f32;
            let below = (place as usize).min(BANDS);
            (below, place - below as f32)
        });
        let cosines = std::array::from_fn(|order| {
            let scale = (if order == 0 { 1.0 } else { 2.0 } / BANDS as f32).sqrt();
            std::array::from_fn(|band| scale * (PI * order as f32 * (band as f32 + 0.5) / BANDS as f32).cos())
        });
        Self { places: places.collect(), cosines }
    }

    /// `floor` is a power added to every band, under which differences stop counting.
    pub(crate) fn cepstrum(&self, spectrum: &[Complex], floor: f32) -> Cepstrum {
        let mut powers = [floor; BANDS + 2];
        for (bin, &(below, share)) in spectrum.iter().zip(&self.places) {
            powers[below] += (1.0 - share) * bin.norm_sqr();
            powers[below + 1] += share * bin.norm_sqr();
        }
        let mut cepstrum = [0.0; COEFFICIENTS];
        multiply(self.cosines.as_flattened(), &powers.map(f32::ln)[1..=BANDS], &mut cepstrum);
        cepstrum
    }

    /// Filters `spectrum` so that its cepstrum moves by about `change`, with no gain above `max_gain`.
    pub(crate) fn shift(&self, spectrum: &mut [Complex], change: &Cepstrum, max_gain: f32) {
        let mut log_powers = [0.0; BANDS + 2];
        for (cosine, &amount) in self.cosines.iter().zip(change) {
            add_scaled(&mut log_powers[1..], cosine, amount);
        }
        (log_powers[0], log_powers[BANDS + 1]) = (log_powers[1], log_powers[BANDS]);
        let gains = log_powers.map(|log_power| (0.5 * log_power).exp().min(max_gain));
        for (bin, &(below, share)) in spectrum.iter_mut().zip(&self.places) {
            *bin *= (1.0 - share) * gains[below] + share * gains[below + 1];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gain_moves_only_the_first_coefficient() {
        let mfcc = Mfcc::new(81, 8000);
        let [quiet, loud] = [1.0, 10.0].map(|level| {
            let spectrum: Vec<_> = (0..81).map(|bin| Complex::new(level / (1.0 + bin as f32), 0.0)).collect();
            mfcc.cepstrum(&spectrum, 0.0)
        });
        assert!((loud[0] - quiet[0] - 100f32.ln() * 24f32.sqrt()).abs() < 1e-3);
        assert!((1..COEFFICIENTS).all(|order| (loud[order] - quiet[order]).abs() < 1e-3));
    }

    #[test]
    fn shifting_moves_the_cepstrum_by_the_amount_asked() {
        for (bins, rate_hz) in [(41, 4000), (81, 8000), (161, 16000)] {
            let (mfcc, mut spectrum) = (Mfcc::new(bins, rate_hz), vec![Complex::ONE; bins]);
            let before = mfcc.cepstrum(&spectrum, 0.0);
            let mut change = [0.0; COEFFICIENTS];
            change[..4].copy_from_slice(&[-3.0, 2.0, 0.0, -1.5]);
            mfcc.shift(&mut spectrum, &change, 100.0);
            let after = mfcc.cepstrum(&spectrum, 0.0);
            assert!((0..COEFFICIENTS).all(|k| (after[k] - before[k] - change[k]).abs() < 0.2), "{rate_hz} Hz");
        }
    }
}
