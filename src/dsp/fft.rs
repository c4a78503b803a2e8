//! A real FFT that owns its scratch space, and windows for it.

use std::cell::RefCell;
use std::f32::consts::PI;
use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::vector::widened;

pub(crate) type Complex = realfft::num_complex::Complex32;

thread_local! {
    /// It remembers its plans, so streams share their tables.
    static PLANNER: RefCell<RealFftPlanner<f32>> = RefCell::new(RealFftPlanner::new());
}

/// Transforms of one length, which allocate nothing after `new`.
pub(crate) struct Fft {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    frame: Vec<f32>,
    scratch: Vec<Complex>,
}

impl Fft {
    pub(crate) fn new(length: usize) -> Self {
        let (forward, inverse) =
            PLANNER.with_borrow_mut(|planner| (planner.plan_fft_forward(length), planner.plan_fft_inverse(length)));
        let scratch = vec![Complex::ZERO; forward.get_scratch_len().max(inverse.get_scratch_len())];
        Self { forward, inverse, frame: vec![0.0; length], scratch }
    }

    pub(crate) fn bins(&self) -> usize {
        self.frame.len() / 2 + 1
    }

    /// A buffer of the transform's length, which the next transform overwrites.
    pub(crate) fn spare_frame(&mut self) -> &mut [f32] {
        &mut self.frame
    }

    /// The spectrum of `signal * window`, padded with zeros to the transform's length.
    pub(crate) fn forward(&mut self, signal: &[f32], window: &[f32], spectrum: &mut [Complex]) {
        let length = signal.len().min(window.len()).min(self.frame.len());
        self.frame[length..].fill(0.0);
        let frame = &mut self.frame[..length];
        widened(
            #[inline(always)]
            move || {
                frame.iter_mut().zip(signal).zip(window).for_each(|((slot, sample), weight)| *slot = sample * weight)
            },
        );
        self.forward.process_with_scratch(&mut self.frame, spectrum, &mut self.scratch).expect("one value a bin");
    }

    /// The exact inverse of `forward`, window aside. Overwrites `spectrum`.
    pub(crate) fn inverse(&mut self, spectrum: &mut [Complex]) -> &[f32] {
        spectrum[0].im = 0.0;
        if self.frame.len().is_multiple_of(2) {
            spectrum[self.frame.len() / 2].im = 0.0;
        }
        self.inverse.process_with_scratch(spectrum, &mut self.frame, &mut self.scratch).expect("one value a bin");
        let scale = 1.0 / self.frame.len() as f32;
        self.frame.iter_mut().for_each(|sample| *sample *= scale);
        &self.frame
    }
}

/// The square root of a Hann window: used twice at half overlap, it sums to one.
pub(crate) fn sine_window(length: usize) -> Vec<f32> {
    (0..length).map(|n| (PI * (n as f32 + 0.5) / length as f32).sin()).collect()
}

pub(crate) fn hann_window(length: usize) -> Vec<f32> {
    sine_window(length).iter().map(|weight| weight * weight).collect()
}
