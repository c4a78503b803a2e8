use std::time::Duration;

use crate::limits::MAX_DELAY_NS;
use crate::time::{MS, SECOND};

/// How long audio may wait in the buffer, counted for the packets that cross the network fastest.
///
/// Durations over 10 s are taken as 10 s. The default is [`Delay::conversation`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Delay {
    pub(crate) min_ns: i64,
    pub(crate) max_ns: i64,
    pub(crate) patient: bool,
}

fn bounded_ns(delay: Duration) -> i64 {
    delay.as_nanos().min(MAX_DELAY_NS as u128) as i64
}

impl Delay {
    /// Plays the first packet this long after it arrives, and drops packets that miss their turn.
    ///
    /// The delay is only corrected when clock drift or a lasting change of path has moved it.
    pub fn fixed(delay: Duration) -> Self {
        Self::adaptive(delay, delay)
    }

    /// Weighs gaps against delay as a conversation would, within these bounds. A `max` under `min` is `min`.
    pub fn adaptive(min: Duration, max: Duration) -> Self {
        Self::conversation().within(min, max)
    }

    /// For two-way calls: adaptive, up to 1.5 s.
    pub fn conversation() -> Self {
        Self { min_ns: 0, max_ns: 1500 * MS, patient: false }
    }

    /// For one-way listening, where quality outweighs delay: adaptive, from 100 ms to 4 s.
    pub fn listening() -> Self {
        Self { min_ns: 100 * MS, max_ns: 4 * SECOND, patient: true }
    }

    /// The same preset with other bounds. A `max` under `min` is `min`.
    pub fn within(self, min: Duration, max: Duration) -> Self {
        Self { min_ns: bounded_ns(min), max_ns: bounded_ns(max.max(min)), ..self }
    }

    /// The least delay.
    pub fn min(&self) -> Duration {
        crate::time::duration(self.min_ns)
    }

    /// The most delay.
    pub fn max(&self) -> Duration {
        crate::time::duration(self.max_ns)
    }

    pub(crate) fn is_fixed(&self) -> bool {
        self.min_ns == self.max_ns
    }
}

impl Default for Delay {
    fn default() -> Self {
        Self::conversation()
    }
}
