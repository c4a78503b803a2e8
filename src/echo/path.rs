//! The paper's convolutive model of the echo's path, fitted recursively.
//!
//! As printed, the model lets the far talker explain the whole mixture. With a penalty on the far talker's total, EM's
//! best guess of them is whatever exceeds `MAX_RATIO` times the echo, so that they vanish from the filter's update but
//! for a cap on the ratio of the mixture to the echo. The cap also bounds what double talk can do to the filter.

use super::frames::TINY;
use crate::dsp::kernels::{add_scaled, dot};

/// The length of each band's filter, in hops.
pub(super) const TAPS: usize = 16;
/// The taps that come before the delay found, as the frames overlap.
pub(super) const EARLY_TAPS: usize = 2;
/// One plus the penalty on the far talker.
pub(super) const MAX_RATIO: f32 = 1.5;

/// About 1.6 s of trusted frames.
const MEMORY_FRAMES: f32 = 100.0;
/// The most by which one frame changes a tap, as a fraction.
const MAX_STEP: f32 = 0.3;
/// Steps are longer than EM's, which sees each frame dozens of times.
const SHARED_SPEED: f32 = 4.0;
const BAND_SPEED: f32 = 1.5;
/// What the starting filter counts for, in summed magnitude: a few frames of speech.
const SHARED_PRIOR: f32 = 100.0;
const BAND_PRIOR: f32 = 0.3;

/// A small room that returns all it is given, from which fitting starts.
pub(super) fn initial_tap(tap: usize) -> f32 {
    let after = tap as i32 - EARLY_TAPS as i32;
    0.3 * if after < 0 { 0.4_f32.powi(-after) } else { 0.6_f32.powi(after) }
}

/// The magnitudes that each tap is applied to.
pub(super) type Window<'a> = [&'a [f32]; TAPS];

/// A non-negative filter for each band: one delay profile, which all bands teach at once, times the band's own.
pub(super) struct EchoPath {
    taps: Vec<Tap>,
    /// The sent magnitude learnt from so far, in each band and in all. The more there is, the smaller the steps.
    seen: Vec<f32>,
    seen_in_all: f32,
    errors: Vec<f32>,
    scaled_errors: Vec<f32>,
    scratch: Vec<f32>,
}

struct Tap {
    shared: f32,
    bands: Vec<f32>,
}

impl EchoPath {
    pub(super) fn new(bins: usize) -> Self {
        Self {
            taps: (0..TAPS).map(|tap| Tap { shared: initial_tap(tap), bands: vec![1.0; bins] }).collect(),
            seen: vec![0.0; bins],
            seen_in_all: 0.0,
            errors: vec![0.0; bins],
            scaled_errors: vec![0.0; bins + 2],
            scratch: vec![0.0; bins],
        }
    }

    pub(super) fn reset(&mut self) {
        for (index, tap) in self.taps.iter_mut().enumerate() {
            tap.shared = initial_tap(index);
            tap.bands.fill(1.0);
        }
        self.seen.fill(0.0);
        self.seen_in_all = 0.0;
    }

    pub(super) fn predict(&self, sent: &Window, echo: &mut [f32]) {
        echo.fill(TINY);
        for (tap, sent) in self.taps.iter().zip(sent) {
            for ((echo, band), sent) in echo.iter_mut().zip(&tap.bands).zip(*sent) {
                *echo += tap.shared * band * sent;
            }
        }
    }

    /// One step of online EM, given what `predict` made of `sent`. The frame counts for `weight`, from 0 to 1.
    pub(super) fn learn(&mut self, sent: &Window, echo: &[f32], received: &[f32], weight: f32) {
        let inputs = &mut self.scratch;
        inputs.fill(0.0);
        let profile_sum: f32 = self.taps.iter().map(|tap| tap.shared).sum();
        self.taps.iter().zip(sent).for_each(|(tap, sent)| add_scaled(inputs, sent, tap.shared / profile_sum));
        accumulate(&mut self.seen_in_all, inputs.iter().sum(), weight);
        self.seen.iter_mut().zip(&*inputs).for_each(|(seen, &input)| accumulate(seen, input, weight));

        for ((error, received), echo) in self.errors.iter_mut().zip(received).zip(echo) {
            *error = weight * ((received / echo).min(MAX_RATIO) - 1.0);
        }
        for ((scaled, error), seen) in self.scaled_errors[1..].iter_mut().zip(&self.errors).zip(&self.seen) {
            *scaled = BAND_SPEED * error / (seen + BAND_PRIOR);
        }
        // Neighbouring bands have much the same gain, so they teach each other.
        let steps = &mut self.scratch;
        for (step, around) in steps.iter_mut().zip(self.scaled_errors.windows(3)) {
            *step = around[1] + 0.5 * (around[0] + around[2]);
        }
        let shared_step = SHARED_SPEED / (self.seen_in_all + SHARED_PRIOR);
        // The bounds keep a tap within reach of recovery, as steps are in proportion to it.
        let grow = |value: f32, step: f32| value * (1.0 + step.clamp(-MAX_STEP, MAX_STEP));
        for (index, (tap, sent)) in self.taps.iter_mut().zip(sent).enumerate() {
            tap.shared = grow(tap.shared, shared_step * dot(&self.errors, sent)).clamp(0.01 * initial_tap(index), 4.0);
            for ((band, step), sent) in tap.bands.iter_mut().zip(&*steps).zip(*sent) {
                *band = grow(*band, step * sent).clamp(0.03, 30.0);
            }
        }
    }
}

/// Adds to a sum that forgets only as fast as news comes, so that a pause in our speech loses nothing.
fn accumulate(seen: &mut f32, input: f32, weight: f32) {
    *seen += weight * (input - (*seen / MEMORY_FRAMES).min(4.0 * input));
}
