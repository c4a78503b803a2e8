//! Payload formats, their decoders, and the trait for adding one.

mod decoder;
#[cfg(feature = "cli")]
mod encoder;
mod format;
mod pcm;

pub use decoder::{DecodeError, Decoder, NextPayload, PayloadInfo};
pub use format::PayloadFormat;

use crate::{ConfigError, Model};
use pcm::{Law, Pcm};

/// What a decoder may want to know about the buffer that it serves.
#[derive(Clone, Copy)]
pub(crate) struct DecoderSettings<'a> {
    pub output_rate_hz: u32,
    pub output_channels: usize,
    /// Whether AMR-WB conceals its spectrum with the HMM instead of the standard's rule.
    pub isf_hmm: bool,
    pub models: &'a [Model],
}

/// The built-in decoder for a format.
pub(crate) fn make_decoder(
    format: &PayloadFormat,
    _settings: &DecoderSettings,
) -> Result<Box<dyn Decoder>, ConfigError> {
    Ok(match format.name() {
        "pcmu" => Box::new(Pcm::new(Law::Mu, format)?),
        "pcma" => Box::new(Pcm::new(Law::A, format)?),
        "l16" => Box::new(Pcm::new(Law::Linear, format)?),
        name => return Err(ConfigError::UnknownCodec(name.into())),
    })
}

const fn to_float(sample: i16) -> f32 {
    sample as f32 / 32768.0
}

#[cfg(feature = "cli")]
fn to_integer(sample: f32) -> i16 {
    (sample * 32768.0).round() as i16
}

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod internals {
    pub use super::encoder::{Encoder, make_encoder};
}
