//! Continues a waveform past one edge of a gap by Burg's method. Positions count samples from that edge.

use crate::dsp::interpolate::sample_along;
use crate::dsp::kernels::{add_scaled, energy, power};
use crate::dsp::{burg, decimate, ease, peak, ramp, samples_in};

pub(super) const FIT_MS: f32 = 42.0;
const ORDER_MS: f32 = 13.0;
/// A rough fit has one part in this many of the order, which follows the envelope but not the pitch.
const ROUGH_PARTS: usize = 8;
/// The continuation fades out between these distances from the edge.
const FADE_MS: (f32, f32) = (51.0, 70.0);
/// Burg's method costs the square of the rate, so audio well above this one is decimated for it.
const RATE_HZ: u32 = 16_000;
/// Audio is steady tones if under this share of its power is unpredicted a sample ahead, and this share over a trial.
const STEADY_ERRORS: (f32, f32) = (1e-3, 5e-3);
const TRIAL_MS: f32 = 20.0;
/// Audio is purer than a microphone gives if under this share of its power is unpredicted a sample ahead.
const PURE_ERROR: f32 = 1e-5;
/// The noise that pure audio is fitted with, as a share of its power.
const DITHER_SHARE: f32 = 1e-4;
/// A few tones leave only that noise unpredicted. Speech of a narrow band can be pure too, but leaves more than this.
const FEW_TONES_ERROR: f32 = 1.6 * DITHER_SHARE;
/// Tones that beat are hard to tell apart in so short a source, so they may miss the trial by this share.
const FEW_TONES_TRIAL_ERROR: f32 = 0.1;

pub(super) struct Extrapolation {
    rate_hz: u32,
    decimation: usize,
    predictor: Vec<f32>,
    /// The source audio before the edge, of which there is as much as the highest order needs.
    lead: usize,
    /// That, then the continuation as far as `made`, all decimated.
    audio: Vec<f32>,
    made: usize,
    limit: f32,
    /// Whether the source is steady tones, which this continues far better than repetition does.
    pub(super) is_steady: bool,
}

impl Extrapolation {
    pub(super) fn new(rate_hz: u32) -> Self {
        let decimation = ((rate_hz + RATE_HZ / 2) / RATE_HZ).max(1) as usize;
        let [lead, reach] = [ORDER_MS, FADE_MS.1].map(|ms| samples_in(ms, rate_hz) / decimation);
        let audio = vec![0.0; lead + reach.next_multiple_of(burg::STEP)];
        Self {
            rate_hz,
            decimation,
            predictor: Vec::with_capacity(lead),
            lead,
            audio,
            made: lead,
            limit: 0.0,
            is_steady: false,
        }
    }

    /// Learns from `source`, which ends at the edge and is silent before its `known` last samples.
    pub(super) fn fit(&mut self, source: &[f32], known: usize, roughly: bool, scratch: &mut [f32]) {
        let source = match self.decimation {
            1 => source,
            step => decimate(&source[source.len() % step..], step, scratch),
        };
        (self.made, self.limit) = (self.lead, 1.25 * peak(&source[source.len() / 2..]));
        let known = known / self.decimation;
        let order = if roughly { self.lead / ROUGH_PARTS } else { self.lead };
        self.predictor.resize(order.min(known * 3 / 5), 0.0);
        let known = &source[source.len() - known..];
        let unpredicted = burg::fit(known, &mut self.predictor);
        let is_few_tones = unpredicted < PURE_ERROR && !roughly && self.refit_if_few_tones(known);
        let allowed_error = if is_few_tones { FEW_TONES_TRIAL_ERROR } else { STEADY_ERRORS.1 };
        self.is_steady = unpredicted < STEADY_ERRORS.0 && self.passes_trial(known, allowed_error);
        self.audio[..self.lead].copy_from_slice(&source[source.len() - self.lead..]);
    }

    /// Burg's method misplaces the frequencies of noiseless tones, so this fits them again under a little noise.
    #[cold]
    fn refit_if_few_tones(&mut self, known: &[f32]) -> bool {
        let dithered = &mut [0.0; burg::MAX_SAMPLES][..known.len()];
        // Uniform noise has a twelfth of its width squared as its power.
        let (mut random, width) = (fastrand::Rng::with_seed(0), (12.0 * DITHER_SHARE * power(known)).sqrt());
        dithered.iter_mut().zip(known).for_each(|(slot, sample)| *slot = sample + width * (random.f32() - 0.5));
        let predictor = &mut [0.0; burg::MAX_ORDER][..self.predictor.len()];
        let is_few_tones = burg::fit(dithered, predictor) < FEW_TONES_ERROR;
        if is_few_tones {
            self.predictor.copy_from_slice(predictor);
        }
        is_few_tones
    }

    /// Whether the end of the source can be continued from the audio before it, to within a share of its power.
    fn passes_trial(&mut self, known: &[f32], allowed_error: f32) -> bool {
        let length = (samples_in(TRIAL_MS, self.rate_hz) / self.decimation).next_multiple_of(burg::STEP);
        let Some(start) = known.len().checked_sub(self.lead + length) else { return false };
        let ((before, actual), trial) = (known[start..].split_at(self.lead), &mut self.audio[..self.lead + length]);
        trial[..self.lead].copy_from_slice(before);
        burg::extrapolate(&self.predictor, trial, self.lead, self.limit);
        add_scaled(&mut trial[self.lead..], actual, -1.0);
        energy(&trial[self.lead..]) < allowed_error * energy(actual)
    }

    /// Writes the continuation from `start` on.
    pub(super) fn write(&mut self, start: usize, out: &mut [f32]) {
        let [fading, faded] = [FADE_MS.0, FADE_MS.1].map(|ms| samples_in(ms, self.rate_hz));
        let (out, beyond) = out.split_at_mut(out.len().min(faded.saturating_sub(start)));
        beyond.fill(0.0);
        if out.is_empty() {
            return;
        }
        let wanted = self.lead + ((start + out.len()) / self.decimation + 3).next_multiple_of(burg::STEP);
        let wanted = wanted.clamp(self.made, self.audio.len());
        burg::extrapolate(&self.predictor, &mut self.audio[..wanted], self.made, self.limit);
        self.made = wanted;
        if self.decimation == 1 {
            out.copy_from_slice(&self.audio[self.lead + start..][..out.len()]);
        } else {
            let step = 1.0 / self.decimation as f32;
            sample_along(&self.audio[..wanted], ramp(out, self.lead as f32 + (start as f32 + 0.5) * step - 0.5, step));
        }
        if start + out.len() > fading {
            let slope = 1.0 / (faded - fading) as f32;
            out.iter_mut().zip(0..).for_each(|(slot, n)| *slot *= ease(((faded - start) as i32 - n) as f32 * slope));
        }
    }
}
