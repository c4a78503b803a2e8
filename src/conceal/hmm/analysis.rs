//! Frames of LSFs and level. They describe the band up to 4 kHz, so that one model serves every sample rate.

use std::f32::consts::{PI, TAU};

use crate::dsp::fft::{Complex, Fft};
use crate::dsp::kernels::multiply;
use crate::dsp::lpc::levinson;
use crate::dsp::{lsf, samples_in};

/// How many LSFs a frame has. Its level follows them, in dB over the talker's mean power.
pub const ORDER: usize = 10;
/// How many numbers a frame has.
pub const FEATURES: usize = ORDER + 1;
pub(super) type Frame = [f32; FEATURES];

pub(super) const BAND_HZ: f32 = 4000.0;
/// A frame every 20 ms from a window of 30 ms, with 60 Hz of smoothing and a noise floor, as narrowband codecs do it.
pub(super) const STEP_MS: f32 = 20.0;
const WINDOW_MS: f32 = 30.0;
const SMOOTHING_HZ: f32 = 60.0;
const NOISE_FLOOR: f32 = 1e-4;
const QUIETEST_DB: f32 = -60.0;

pub(super) struct Analyser {
    fft: Fft,
    window: Vec<f32>,
    stretched_window: Vec<f32>,
    spectrum: Vec<Complex>,
    power: Vec<f32>,
    /// Takes the band's power spectrum to the smoothed autocorrelation that it would have at 8 kHz.
    to_lags: Vec<f32>,
}

impl Analyser {
    pub(super) fn new(rate_hz: u32) -> Self {
        let length = samples_in(WINDOW_MS, rate_hz);
        let size = samples_in(WINDOW_MS + 2.0, rate_hz).next_power_of_two();
        let bin_angle = PI * rate_hz as f32 / size as f32 / BAND_HZ;
        let bins = ((PI / bin_angle + 1e-3) as usize).min(size / 2) + 1;
        let weight = |lag: usize, bin: usize| {
            let smoothing = (-0.5 * (PI * SMOOTHING_HZ / BAND_HZ * lag as f32).powi(2)).exp();
            let sides = if bin == 0 || bin == bins - 1 { 1.0 } else { 2.0 };
            smoothing * sides * (bin_angle * (lag * bin) as f32).cos() / size as f32
        };
        let fft = Fft::new(size);
        Self {
            window: (0..length).map(|n| 0.54 - 0.46 * (TAU * (n as f32 + 0.5) / length as f32).cos()).collect(),
            stretched_window: Vec::with_capacity(length),
            spectrum: vec![Complex::ZERO; fft.bins()],
            power: vec![0.0; bins],
            to_lags: (0..(ORDER + 1) * bins).map(|index| weight(index / bins, index % bins)).collect(),
            fft,
        }
    }

    pub(super) fn window_samples(&self) -> usize {
        self.window.len()
    }

    /// The frame for up to one window of audio. Less gets a shorter window.
    pub(super) fn analyse(&mut self, audio: &[f32], talker_power: f32) -> Frame {
        let length = audio.len().clamp(1, self.window.len());
        self.stretched_window.clear();
        self.stretched_window.extend((0..length).map(|n| self.window[n * self.window.len() / length]));
        self.fft.forward(audio, &self.stretched_window, &mut self.spectrum);
        self.power.iter_mut().zip(&self.spectrum).for_each(|(power, bin)| *power = bin.norm_sqr());

        let (mut lags, mut predictor, mut frame) = ([0.0; ORDER + 1], [0.0; ORDER], [0.0; FEATURES]);
        multiply(&self.to_lags, &self.power, &mut lags);
        let mean_power = lags[0] / crate::dsp::kernels::energy(&self.stretched_window);
        lags[0] *= 1.0 + NOISE_FLOOR;
        levinson(&lags, &mut predictor);
        lsf::from_predictor(&predictor, &mut frame[..ORDER]);
        // Unlike `clamp`, `max` turns the NaN of silence over silence into a level.
        let level_db = (10.0 * (mean_power / talker_power).log10()).max(QUIETEST_DB);
        frame[ORDER] = level_db.min(-QUIETEST_DB);
        frame
    }
}

/// The frames of a whole recording, end to end.
#[cfg(feature = "internals")]
pub fn track(audio: &[f32], rate_hz: u32) -> Vec<f32> {
    let (mut analyser, talker_power) = (Analyser::new(rate_hz), crate::dsp::kernels::power(audio));
    let windows = audio.windows(analyser.window_samples()).step_by(samples_in(STEP_MS, rate_hz));
    windows.flat_map(|window| analyser.analyse(window, talker_power)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::testing::voice;
    use crate::dsp::kernels::power;
    use crate::dsp::resample::resample;

    #[test]
    fn a_frame_is_the_same_at_any_rate() {
        let wide = voice(16_000, 0.3);
        let frames = [16_000, 44_100, 48_000].map(|rate_hz| {
            let (audio, mut analyser) = (resample(&wide, 16_000, rate_hz, 1), Analyser::new(rate_hz));
            let window = &audio[rate_hz as usize / 10..][..analyser.window_samples()];
            analyser.analyse(window, power(window))
        });
        for frame in frames {
            assert!((0..ORDER).all(|k| (frame[k] - frames[0][k]).abs() < 0.03), "{frames:?}");
            assert!(frame[ORDER].abs() < 1.5, "{frame:?}");
        }
    }
}
