//! Moves the bases towards the talker as received speech plays.

use super::factor::{Bases, MAX_BINS, MAX_RANK, Smoothness};
use super::spectrum::Analyser;
use crate::dsp::kernels::power;

const ITERATIONS: usize = 12;
/// The starting bases count for as much as this sum of gains: a few seconds of speech.
const STARTING_EVIDENCE: f32 = 30.0;
/// Older speech is forgotten beyond this sum, so that the bases can follow a new voice on the same source.
const MAX_EVIDENCE: f32 = 200.0;
/// The audio from one frame that is learned from to the next, in 10 ms hops.
const INTERVAL_HOPS: usize = 4;

pub(super) struct Adapter {
    pub(super) bases: Bases,
    start: Bases,
    evidence: [f32; MAX_RANK],
    /// Unbroken received audio, so that no frame which a gap touches is learned from.
    gathered: Vec<f32>,
    frame_samples: usize,
    skip_samples: usize,
    speech_power: f32,
}

impl Adapter {
    pub(super) fn new(bases: Bases, frame_samples: usize) -> Self {
        Self {
            start: bases.clone(),
            bases,
            evidence: [STARTING_EVIDENCE; MAX_RANK],
            gathered: Vec::with_capacity(frame_samples),
            frame_samples,
            skip_samples: 0,
            speech_power: 0.0,
        }
    }

    pub(super) fn reset(&mut self) {
        self.bases.values.copy_from_slice(&self.start.values);
        self.evidence.fill(STARTING_EVIDENCE);
        self.gathered.clear();
        (self.skip_samples, self.speech_power) = (0, 0.0);
    }

    pub(super) fn observe(&mut self, audio: &[f32], continues: bool, analyser: &mut Analyser) {
        if !continues {
            self.gathered.clear();
        }
        let (skipped, audio) = audio.split_at(self.skip_samples.min(audio.len()));
        self.skip_samples -= skipped.len();
        self.gathered.extend(audio.iter().take(self.frame_samples - self.gathered.len()));
        if self.gathered.len() == self.frame_samples {
            self.learn(analyser);
            self.gathered.clear();
            self.skip_samples = (INTERVAL_HOPS - 2) * analyser.hop();
        }
    }

    fn learn(&mut self, analyser: &mut Analyser) {
        let frame_power = power(&self.gathered);
        if frame_power < (0.01 * self.speech_power).max(1e-8) {
            self.speech_power *= 0.998;
            return;
        }
        self.speech_power +=
            (frame_power - self.speech_power) * if frame_power > 10.0 * self.speech_power { 0.3 } else { 0.02 };
        let (mut spectrum, mut gains) = ([0.0; MAX_BINS], [0.0; MAX_RANK]);
        let (spectrum, gains) = (&mut spectrum[..self.bases.bins], &mut gains[..self.bases.rank()]);
        analyser.set_speech_power(self.speech_power);
        analyser.analyse(&self.gathered, spectrum);
        self.bases.fit(spectrum, gains, Smoothness::PAPER, ITERATIONS);
        for (evidence, gain) in self.evidence.iter_mut().zip(&*gains) {
            *evidence = evidence.min(MAX_EVIDENCE) + gain;
        }
        self.bases.adapt(spectrum, gains, &self.evidence);
    }
}
