//! An RTP audio receiver: packets in, continuous audio and loss statistics out.
//!
//! Start at [`JitterBuffer`]. [`net`] has front ends for tokio and for a sound card's callback.

// Some items are public, or are used at all, only through `internals`.
#![cfg_attr(not(feature = "cli"), allow(unreachable_pub, dead_code))]

#[cfg(feature = "capture")]
pub mod capture;
pub mod codec;
pub mod conceal;
mod delay;
mod dsp;
pub mod echo;
mod error;
pub mod hmm;
mod limits;
mod model;
pub mod net;
mod playout;
pub mod rtp;
#[cfg(feature = "sdp")]
pub mod sdp;
pub mod sim;
pub mod stats;
mod store;
mod time;

pub use delay::Delay;
pub use error::ConfigError;
pub use model::{Model, ModelError};
pub use playout::{Builder, JitterBuffer, Sample};
pub use rtp::payload::events::Dtmf;
pub use stats::Stats;

/// What this package's own binary and benchmarks need. Not part of the API: it changes without notice.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod internals {
    pub use crate::codec::internals as codec;
    pub use crate::conceal::internals::*;
    pub use crate::dsp::resample;
    pub use crate::echo::internals as echo;
    pub use crate::model::{Precision, Tensor};
}

#[cfg(all(doctest, feature = "tokio", feature = "sdp"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/embedding.md")]
#[doc = include_str!("../docs/statistics.md")]
struct ManualExamples;
