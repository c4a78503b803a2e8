//! Normalised MFCCs of 20 ms frames. Equation numbers in this folder are those of Bahat et al.

use crate::conceal::Background;
use crate::dsp::fft::{Complex, Fft, sine_window};
use crate::dsp::kernels::power;
use crate::dsp::mfcc::{COEFFICIENTS, Cepstrum, Mfcc};
use crate::dsp::samples_in;

/// Spectral detail this far under the speech (70 dB) is ignored.
const FLOOR: f32 = 1e-7;
/// The mean follows about this many frames of speech.
const MEAN_FRAMES: u32 = 3000;
/// What the mean of an earlier call counts for, whose microphone and level may have differed.
const INHERITED_FRAMES: u32 = 50;

pub(super) struct Features {
    pub(super) rate_hz: u32,
    pub(super) fft: Fft,
    pub(super) window: Vec<f32>,
    pub(super) spectrum: Vec<Complex>,
    pub(super) mfcc: Mfcc,
    levels: Background,
    mean: Cepstrum,
    mean_frames: u32,
}

impl Features {
    pub(super) fn new(rate_hz: u32) -> Self {
        let length = 2 * samples_in(10.0, rate_hz);
        let fft = Fft::new(length);
        Self {
            rate_hz,
            window: sine_window(length),
            spectrum: vec![Complex::ZERO; fft.bins()],
            mfcc: Mfcc::new(fft.bins(), rate_hz),
            fft,
            levels: Background::new(rate_hz, 0),
            mean: [0.0; COEFFICIENTS],
            mean_frames: 0,
        }
    }

    pub(super) fn hop(&self) -> usize {
        self.window.len() / 2
    }

    pub(super) fn reset(&mut self) {
        (self.levels, self.mean_frames) = (Background::new(self.rate_hz, 0), 0);
    }

    pub(super) fn start_new_call(&mut self) {
        self.levels = Background::new(self.rate_hz, 0);
        self.mean_frames = self.mean_frames.min(INHERITED_FRAMES);
    }

    pub(super) fn is_silent(&self, audio: &[f32]) -> bool {
        self.levels.is_quiet(power(audio))
    }

    /// A frame's cepstrum less the talker's mean (equation A.2). Leaves the frame's transform in `spectrum`.
    pub(super) fn of(&mut self, frame: &[f32]) -> Cepstrum {
        self.fft.forward(frame, &self.window, &mut self.spectrum);
        let floor = (FLOOR * self.levels.speech_power() + 1e-13) * self.hop().pow(2) as f32;
        let cepstrum = self.mfcc.cepstrum(&self.spectrum, floor);
        std::array::from_fn(|order| cepstrum[order] - self.mean[order])
    }

    /// As [`of`](Self::of), for a received frame whose second half is new: it counts towards the levels and the mean.
    pub(super) fn learn(&mut self, frame: &[f32]) -> Cepstrum {
        self.levels.observe(frame, self.hop());
        let mut features = self.of(frame);
        if self.mean_frames == 0 || !self.is_silent(frame) {
            self.mean_frames = (self.mean_frames + 1).min(MEAN_FRAMES);
            for (mean, feature) in self.mean.iter_mut().zip(&mut features) {
                let step = *feature / self.mean_frames as f32;
                (*mean, *feature) = (*mean + step, *feature - step);
            }
        }
        features
    }
}
