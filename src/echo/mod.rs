//! Suppression of our own echo in the received stream.
//!
//! When the far end has no echo canceller, our voice comes back through two codecs and a room, which defeats an
//! adaptive filter. Its magnitude spectrogram survives, so each band of the echo is modelled as that band of the sent
//! audio through a non-negative filter, and masked out: Mysore and Smaragdis, "A convolutive spectral decomposition
//! approach to the separation of feedback from target speech".

mod finder;
mod frames;
mod live;
mod mask;
#[cfg(feature = "internals")]
mod offline;
mod path;
mod sent;
mod signature;

pub use live::{EchoStats, EchoSuppressor};

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use super::offline::{Cleaned, suppress_offline};

    /// The sample rates that can be processed.
    pub const RATES_HZ: std::ops::RangeInclusive<u32> = super::frames::RATES_HZ;
}
