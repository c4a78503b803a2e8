//! Payload formats, their decoders, and the trait for adding one.

mod decoder;

pub use decoder::{DecodeError, Decoder, NextPayload, PayloadInfo};

#[doc(hidden)]
pub mod internals {}
