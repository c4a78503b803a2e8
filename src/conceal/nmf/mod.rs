//! `nmf`: interpolates the gains of a non-negative factorisation of the talker's spectrogram.
//!
//! After Huang, Zhang, Zhang and Xia, "A Nonnegative Subspace Approach for Packet Loss Concealment".

mod adapt;
mod factor;
mod fill;
mod spectrum;
#[cfg(feature = "internals")]
mod train;

use super::{Concealer, Model};
use crate::ConfigError;
use crate::dsp::samples_in;
use factor::{Bases, FLOOR, MAX_RANK, Smoothness};

const KIND: &str = "nmf";
/// A model's two sets of bases, and how many bins each has: up to 4 kHz and up to 8 kHz.
const BANDS: [(&str, usize); 2] = [("narrow", 80), ("wide", 160)];
const SHIPPED: &[u8] = include_bytes!("../../../models/nmf.model");
/// Trained bases stay far below this, and sums of larger ones could overflow.
const MAX_MAGNITUDE: f32 = 1e4;
const MAX_LAMBDA: f32 = 1000.0;

/// Settings of the `nmf` method. Each field's name is also its key, as in `nmf:smooth=off`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct NmfOptions {
    /// Whether gains that move fast are penalised. On by default; off is the paper's standard form.
    pub smooth: bool,
    /// The weight of that penalty, from 0 to 1000. 0.1 by default.
    pub lambda: f32,
    /// The forgetting factor of the running mean that gains are held to, from 0 to 1. 0.9 by default.
    pub forgetting: f32,
    /// Whether the bases adapt to the talker. On by default.
    pub adapt: bool,
}

impl Default for NmfOptions {
    fn default() -> Self {
        Self { smooth: true, lambda: Smoothness::PAPER.weight, forgetting: Smoothness::PAPER.forgetting, adapt: true }
    }
}

impl NmfOptions {
    pub(super) fn set(&mut self, key: &str, value: &str) -> Result<(), ConfigError> {
        match key {
            "smooth" => self.smooth = parse_switch(key, value)?,
            "adapt" => self.adapt = parse_switch(key, value)?,
            "lambda" => self.lambda = parse_number(key, value)?,
            "forgetting" => self.forgetting = parse_number(key, value)?,
            _ => {
                let keys = "smooth, lambda, forgetting or adapt";
                return Err(ConfigError::Invalid(format!("nmf has no setting {key:?}: use {keys}")));
            }
        }
        self.check()
    }

    fn check(&self) -> Result<(), ConfigError> {
        for (key, value, most) in [("lambda", self.lambda, MAX_LAMBDA), ("forgetting", self.forgetting, 1.0)] {
            if !(0.0..=most).contains(&value) {
                return Err(ConfigError::Invalid(format!("nmf's {key} is {value}: use 0 to {most}")));
            }
        }
        Ok(())
    }
}

pub(super) fn parse_switch(key: &str, value: &str) -> Result<bool, ConfigError> {
    match value {
        "on" => Ok(true),
        "off" => Ok(false),
        _ => Err(ConfigError::Invalid(format!("{key} is {value:?}: use on or off"))),
    }
}

pub(super) fn parse_number<T: std::str::FromStr>(key: &str, value: &str) -> Result<T, ConfigError> {
    value.parse().map_err(|_| ConfigError::Invalid(format!("{key} is {value:?}: use a number")))
}

pub(super) fn build(rate_hz: u32, options: &NmfOptions, models: &[Model]) -> Result<Box<dyn Concealer>, ConfigError> {
    options.check()?;
    let model = models.iter().rfind(|model| model.kind() == KIND).cloned();
    let model = model.unwrap_or_else(|| Model::from_bytes(SHIPPED).expect("the shipped model is valid"));
    let [narrow, wide] = BANDS.map(|band| read_bases(&model, band, samples_in(10.0, rate_hz)));
    let (narrow, wide) = (narrow?, wide?);
    Ok(Box::new(fill::Nmf::new(rate_hz, options, if wide.bins > narrow.bins { wide } else { narrow })))
}

/// One set of bases, cut to the bins that the stream has.
fn read_bases(model: &Model, (name, bins): (&str, usize), stream_bins: usize) -> Result<Bases, ConfigError> {
    let tensor = model.tensor(name)?;
    let fits = tensor.columns == bins && (bins..=MAX_RANK * bins).contains(&tensor.values.len());
    if !fits || !tensor.values.iter().all(|value| (0.0..MAX_MAGNITUDE).contains(value)) {
        return Err(ConfigError::Invalid(format!("the nmf model's {name:?} bases are not usable: train it again")));
    }
    let kept = bins.min(stream_bins);
    let values = tensor.values.chunks_exact(bins).flat_map(|basis| &basis[..kept]).map(|value| value.max(FLOOR));
    Ok(Bases { bins: kept, values: values.collect() })
}

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use super::train::Trainer;
}
