//! Takes the spectral envelope off a waveform, and puts an estimated one on what is left.

use std::f32::consts::PI;

use super::analysis::{BAND_HZ, Frame, ORDER};
use crate::dsp::kernels::{dot, multiply};
use crate::dsp::lpc::levinson;
use crate::dsp::lsf;

/// The envelopes are sampled at this many frequencies up to 4 kHz, and are flat above.
const POINTS: usize = 128;
const MAX_ORDER: usize = 40;
/// Keeps both filters well conditioned.
const NOISE_FLOOR: f32 = 1e-4;

/// Power over frequency.
pub(super) type Envelope = [f32; POINTS];

pub(super) struct Synthesiser {
    order: usize,
    cosines: Envelope,
    /// Takes an envelope to its autocorrelation at the output rate.
    to_lags: Vec<f32>,
    /// Each has `order` samples of memory, followed by room for a run.
    input: Vec<f32>,
    output: Vec<f32>,
}

impl Synthesiser {
    pub(super) fn new(rate_hz: u32, max_run_samples: usize) -> Self {
        let band_share = 2.0 * BAND_HZ / rate_hz as f32;
        let order = ((ORDER as f32 / band_share).ceil() as usize).clamp(ORDER, MAX_ORDER);
        let angle = |point: usize| PI * (point as f32 + 0.5) / POINTS as f32;
        let weight = |lag: usize, point: usize| {
            let played = band_share * angle(point);
            if played < PI { (played * lag as f32).cos() / POINTS as f32 } else { 0.0 }
        };
        Self {
            order,
            cosines: std::array::from_fn(|point| angle(point).cos()),
            to_lags: (0..(order + 1) * POINTS).map(|index| weight(index / POINTS, index % POINTS)).collect(),
            input: vec![0.0; order + max_run_samples],
            output: vec![0.0; order + max_run_samples],
        }
    }

    /// A frame's envelope, whose mean is the frame's power.
    pub(super) fn envelope(&self, frame: &Frame) -> Envelope {
        let (mut frequencies, mut envelope) = (*frame, [0.0; POINTS]);
        lsf::stabilise(&mut frequencies[..ORDER]);
        lsf::power_response(&frequencies[..ORDER], &self.cosines, &mut envelope);
        let scale = 10_f32.powf(frame[ORDER] / 10.0) * POINTS as f32 / envelope.iter().sum::<f32>();
        envelope.map(|power| power * scale)
    }

    /// Starts from audio that has played.
    pub(super) fn start(&mut self, history: &[f32]) {
        self.input.fill(0.0);
        self.input[..self.order].iter_mut().rev().zip(history.iter().rev()).for_each(|(slot, sample)| *slot = *sample);
        self.output.copy_from_slice(&self.input);
    }

    /// Inverse-filters `audio` by the envelope that it has, and sends that excitation through the one that it should
    /// have. Equal envelopes leave it as it is.
    pub(super) fn refilter(&mut self, present: &Envelope, wanted: &Envelope, audio: &mut [f32]) {
        let order = self.order;
        let floor = NOISE_FLOOR * present.iter().sum::<f32>() / POINTS as f32;
        let ((analysis, present_error), (synthesis, wanted_error)) =
            (self.fit(present, floor), self.fit(wanted, floor));
        let gain = (wanted_error / present_error).sqrt();
        self.input[order..][..audio.len()].copy_from_slice(audio);
        for n in 0..audio.len() {
            let excitation = self.input[order + n] - dot(&analysis[..order], &self.input[n..]);
            // Each filter is stable, and the clamp holds even if switching between them should not be.
            self.output[order + n] = (gain * excitation + dot(&synthesis[..order], &self.output[n..])).clamp(-1.0, 1.0);
        }
        self.input.copy_within(audio.len()..audio.len() + order, 0);
        audio.copy_from_slice(&self.output[order..][..audio.len()]);
        self.output.copy_within(audio.len()..audio.len() + order, 0);
    }

    /// A stable predictor for an envelope over a white floor, oldest tap first, and its error's power.
    fn fit(&self, envelope: &Envelope, floor: f32) -> ([f32; MAX_ORDER], f32) {
        let (mut lags, mut predictor) = ([0.0; MAX_ORDER + 1], [0.0; MAX_ORDER]);
        multiply(&self.to_lags, envelope, &mut lags[..=self.order]);
        lags[0] += floor + 0.1 * NOISE_FLOOR * lags[0];
        let error = levinson(&lags[..=self.order], &mut predictor[..self.order]);
        predictor[..self.order].reverse();
        (predictor, error)
    }
}
