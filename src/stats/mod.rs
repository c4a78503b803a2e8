//! What happened to a call: plain counters, and the standard figures derived from them.

mod counters;
mod jitter;
mod pattern;
mod quality;
mod w3c;

pub use counters::{AudioStats, DelayStats, PacketStats, SourceStats, Stats};
pub(crate) use jitter::Jitter;
pub(crate) use pattern::Fate;
pub use pattern::{BurstGap, Gilbert, LossPattern};
pub use quality::Quality;
