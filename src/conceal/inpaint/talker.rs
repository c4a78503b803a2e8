//! Feeds received audio to the store, and saves and loads it.

use super::features::Features;
use super::store::Store;
use crate::dsp::resample::{RATES_HZ, Resampler};
use crate::dsp::samples_in;
use crate::model::{Precision, Tensor};
use crate::{ConfigError, Model};

pub(super) const KIND: &str = "talker";
/// Only this much of a pause is kept, so that a talker who mostly listens does not lose their speech to silence.
const MAX_PAUSE_HOPS: usize = 40;

/// Turns audio at some rate, cut anywhere, into hops at the store's rate.
pub(super) struct Intake {
    resampler: Resampler,
    waiting: Vec<f32>,
    frame: Vec<f32>,
    /// Hops since the last break.
    hops: usize,
    silent_hops: usize,
    continues: bool,
}

impl Intake {
    pub(super) fn new(rate_hz: u32, features: &Features) -> Result<Self, ConfigError> {
        Ok(Self {
            resampler: Resampler::new(rate_hz, features.rate_hz, 1)?,
            waiting: Vec::with_capacity(samples_in(12.0, rate_hz)),
            frame: vec![0.0; 2 * features.hop()],
            hops: 0,
            silent_hops: 0,
            continues: false,
        })
    }

    pub(super) fn interrupt(&mut self) {
        self.resampler.reset();
        self.waiting.clear();
        (self.hops, self.continues) = (0, false);
    }

    pub(super) fn take(&mut self, mut audio: &[f32], features: &mut Features, store: &mut Store) {
        let hop = features.hop();
        loop {
            let missing = self.resampler.input_frames_needed(hop) - self.waiting.len();
            let Some(piece) = audio.split_off(..missing) else { return self.waiting.extend(audio) };
            self.waiting.extend(piece);
            self.frame.copy_within(hop.., 0);
            self.resampler.process(&self.waiting, &mut self.frame[hop..]);
            self.waiting.clear();
            self.hops = self.hops.saturating_add(1);
            if self.hops == 1 {
                // Nothing precedes the first hop, so it stands in for its own past.
                self.frame.copy_within(hop.., 0);
            }
            let cepstrum = features.learn(&self.frame);
            let silent = features.is_silent(&self.frame[hop..]);
            self.silent_hops = if silent { self.silent_hops.saturating_add(1) } else { 0 };
            let kept = self.silent_hops <= MAX_PAUSE_HOPS;
            if kept {
                store.push(&self.frame[hop..], &cepstrum, self.continues);
            }
            self.continues = kept;
        }
    }
}

/// Only audio is saved, so that the file outlives any change to the features.
pub(super) fn save(store: &Store, rate_hz: u32) -> Model {
    let (mut audio, mut starts) = (Vec::with_capacity(store.frames() * store.hop), Vec::new());
    for (row, (hop, continues)) in store.in_order().enumerate() {
        store.read(hop..hop + 1, &mut audio);
        if row == 0 || !continues {
            starts.push(row as f32);
        }
    }
    let tensor = |name: &str, columns, values, precision| Tensor { name: name.into(), columns, values, precision };
    let tensors = vec![
        tensor("rate_hz", 1, vec![rate_hz as f32], Precision::F32),
        tensor("starts", 1, starts, Precision::F32),
        tensor("audio", store.hop, audio, Precision::Pcm16),
    ];
    Model::from_tensors(KIND, tensors)
}

pub(super) fn load(model: &Model, features: &mut Features, store: &mut Store) -> Result<(), ConfigError> {
    let (rate_hz, starts, audio) = (model.tensor("rate_hz")?, model.tensor("starts")?, model.tensor("audio")?);
    let rate_hz = rate_hz.values.first().map_or(0, |&rate_hz| rate_hz as u32);
    let usable = RATES_HZ.contains(&rate_hz) && audio.columns == samples_in(10.0, rate_hz) && starts.values.is_sorted();
    if !usable || audio.precision != Precision::Pcm16 {
        return Err(ConfigError::Invalid("the talker file is not usable: save it again".into()));
    }
    let mut intake = Intake::new(rate_hz, features)?;
    for (row, hop) in audio.values.chunks_exact(audio.columns).enumerate() {
        if starts.values.binary_search_by(|start| start.total_cmp(&(row as f32))).is_ok() {
            intake.interrupt();
        }
        intake.take(hop, features, store);
    }
    features.start_new_call();
    Ok(())
}
