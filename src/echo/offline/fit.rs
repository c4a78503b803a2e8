//! The paper's EM (its section 3.2) for one band, with the sent signal known and convolutions done by FFT.

use crate::dsp::fft::{Complex, Fft};
use crate::dsp::kernels::dot;
use crate::echo::frames::TINY;
use crate::echo::path::{MAX_RATIO, TAPS, initial_tap};

const ITERATIONS: usize = 12;
/// Where we sent only noise, the filter could grow until that explained the far talker. To stop it, the filter is also
/// shown this many frames of typical sent audio that had no echo.
const PRIOR_FRAMES: f32 = 2.0;

pub(super) struct BandFitter {
    fft: Fft,
    no_window: Vec<f32>,
    trust: Vec<f32>,
    sent: Vec<Complex>,
    product: Vec<Complex>,
}

impl BandFitter {
    /// `trust` is what each received frame counts for.
    pub(super) fn new(trust: Vec<f32>) -> Self {
        let length = (trust.len() + TAPS - 1).next_power_of_two();
        let fft = Fft::new(length);
        let spectrum = vec![Complex::ZERO; fft.bins()];
        Self { fft, no_window: vec![1.0; length], trust, sent: spectrum.clone(), product: spectrum }
    }

    /// The echo's magnitude in each frame of `received`. `sent` starts `TAPS - 1` frames earlier, and `typical` is its
    /// mean over the whole recording.
    pub(super) fn fit(&mut self, sent: &[f32], received: &[f32], typical: f32) -> Vec<f32> {
        let frames = received.len();
        self.fft.forward(sent, &self.no_window, &mut self.sent);
        // Oldest tap first, which makes both of EM's convolutions correlations with `sent`.
        let mut filter: [f32; TAPS] = std::array::from_fn(|k| initial_tap(TAPS - 1 - k));
        let prior = PRIOR_FRAMES * typical + TINY;
        let totals: [f32; TAPS] = std::array::from_fn(|k| dot(&sent[k..], &self.trust) + prior);
        let mut ratios = vec![0.0; frames];
        for _ in 0..ITERATIONS {
            for ((ratio, received), echo) in ratios.iter_mut().zip(received).zip(self.correlate(&filter)) {
                *ratio = (received / echo.max(TINY)).min(MAX_RATIO);
            }
            ratios.iter_mut().zip(&self.trust).for_each(|(ratio, trust)| *ratio *= trust);
            for ((tap, explained), total) in filter.iter_mut().zip(self.correlate(&ratios)).zip(totals) {
                *tap = (*tap * explained / total).max(TINY);
            }
        }
        self.correlate(&filter)[..frames].iter().map(|echo| echo.max(TINY)).collect()
    }

    /// Element `n` is the inner product of `template` and `sent[n..]`.
    fn correlate(&mut self, template: &[f32]) -> &[f32] {
        self.fft.forward(template, &self.no_window, &mut self.product);
        self.product.iter_mut().zip(&self.sent).for_each(|(value, sent)| *value = value.conj() * sent);
        self.fft.inverse(&mut self.product)
    }
}
