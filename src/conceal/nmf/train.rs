//! Fits the bases that a call starts from.

use super::factor::{Bases, FLOOR, MAX_FRAMES, Smoothness};
use super::spectrum::Analyser;
use super::{BANDS, KIND};
use crate::dsp::kernels::{add_scaled, power};
use crate::model::{Precision, Tensor};
use crate::{ConfigError, Model};

const RANK: usize = 40;
const RATE_HZ: u32 = 16_000;
/// Runs of frames are drawn evenly from all the speech, so neither time nor memory grows with it.
const MAX_RUNS: usize = 5000;
const MIN_RUNS: usize = 20;
const ITERATIONS: usize = 120;
const BINS: usize = BANDS[1].1;

/// Gathers speech, then fits a model to it.
pub struct Trainer {
    random: fastrand::Rng,
    analyser: Analyser,
    runs: Vec<[f32; MAX_FRAMES * BINS]>,
    offered: u64,
}

impl Trainer {
    /// The rate at which to give speech.
    pub const RATE_HZ: u32 = RATE_HZ;
    /// How far `fit` counts.
    pub const STEPS: u64 = (BANDS.len() * ITERATIONS) as u64;

    /// A trainer that has heard nothing.
    pub fn new(seed: u64) -> Self {
        Self { random: fastrand::Rng::with_seed(seed), analyser: Analyser::new(RATE_HZ), runs: Vec::new(), offered: 0 }
    }

    /// Adds a recording at any level.
    pub fn add(&mut self, speech: &[f32]) {
        let (hop, speech_power) = (self.analyser.hop(), power(speech));
        self.analyser.set_speech_power(speech_power);
        for audio in speech.chunks_exact((MAX_FRAMES + 1) * hop).filter(|audio| power(audio) > 0.01 * speech_power) {
            self.offered += 1;
            let slot = if self.runs.len() < MAX_RUNS {
                self.runs.push([0.0; _]);
                self.runs.len() - 1
            } else {
                self.random.u64(..self.offered) as usize
            };
            let Some(run) = self.runs.get_mut(slot) else { continue };
            for (frame, magnitudes) in audio.windows(2 * hop).step_by(hop).zip(run.chunks_exact_mut(BINS)) {
                self.analyser.analyse(frame, magnitudes);
            }
        }
    }

    /// Fits bases for each band, and tells `progress` how many of [`STEPS`](Self::STEPS) are done.
    pub fn fit(mut self, mut progress: impl FnMut(u64)) -> Result<Model, ConfigError> {
        if self.runs.len() < MIN_RUNS {
            return Err(ConfigError::Invalid("too little speech to train on: give at least a few seconds".into()));
        }
        let mut done = 0;
        let tensors = BANDS.map(|(name, bins)| {
            let frames = self.runs.iter().flat_map(|run| run.chunks_exact(BINS));
            let spectra: Vec<f32> = frames.flat_map(|frame| &frame[..bins]).copied().collect();
            let mut bases = Bases { bins, values: (0..RANK * bins).map(|_| 0.01 + self.random.f32() / 50.0).collect() };
            let mut gains: Vec<f32> = (0..spectra.len() / bins * RANK).map(|_| 0.5 + self.random.f32()).collect();
            for _ in 0..ITERATIONS {
                iterate(&mut bases, &spectra, &mut gains);
                done += 1;
                progress(done);
            }
            Tensor { name: name.into(), columns: bins, values: bases.values, precision: Precision::F32 }
        });
        Ok(Model::from_tensors(KIND, tensors.into()))
    }
}

/// Updates the gains, then the bases (equation 17), then gives each gain unit variance (equation 13).
fn iterate(bases: &mut Bases, spectra: &[f32], gains: &mut [f32]) {
    let bins = bases.bins;
    let mut pulls = vec![0.0; RANK * bins];
    let mut moments = [(0.0, 0.0); RANK];
    for (run, gains) in spectra.chunks_exact(MAX_FRAMES * bins).zip(gains.chunks_exact_mut(MAX_FRAMES * RANK)) {
        bases.improve(run, gains, Smoothness::PAPER, 1);
        for (spectrum, gains) in run.chunks_exact(bins).zip(gains.chunks_exact(RANK)) {
            let ratios = bases.misfit(spectrum, gains);
            for ((pull, (sum, squares)), &gain) in pulls.chunks_exact_mut(bins).zip(&mut moments).zip(gains) {
                add_scaled(pull, &ratios, gain);
                *sum += f64::from(gain);
                *squares += f64::from(gain).powi(2);
            }
        }
    }
    let frames = (spectra.len() / bins) as f64;
    // Steady input has no variance, and its gains are scaled by their mean instead.
    let deviations = moments.map(|(sum, squares)| {
        let squared_mean = (sum / frames).powi(2);
        (squares / frames - squared_mean).max(0.01 * squared_mean).sqrt() as f32
    });
    for (index, (value, pull)) in bases.values.iter_mut().zip(pulls).enumerate() {
        *value = (*value * pull / moments[index / bins].0 as f32 * deviations[index / bins]).max(FLOOR);
    }
    gains.iter_mut().zip(deviations.iter().cycle()).for_each(|(gain, deviation)| *gain /= deviation);
}
