//! A bad network in virtual time, for testing a receiver. The same seed always gives the same arrivals.
//!
//! ```
//! use std::time::Duration;
//! use rtp_playout::sim::{Impairments, Network};
//!
//! let mut impairments = Impairments::default();
//! impairments.loss = 0.1;
//! impairments.jitter = Duration::from_millis(15);
//! let mut network = Network::random(&impairments, 7)?;
//! for number in 0..100 {
//!     network.send(number, Duration::from_millis(20 * number));
//! }
//! while let Some((arrival, number)) = network.receive(Duration::MAX) {
//!     assert!(arrival >= Duration::from_millis(20 * number));
//! }
//! # Ok::<(), rtp_playout::ConfigError>(())
//! ```

mod random;
mod trace;

use std::collections::BTreeMap;
use std::time::Duration;

use crate::ConfigError;
pub use random::Impairments;
use random::RandomPath;
use trace::TracedPath;

/// Carries datagrams, or anything else, from a sender to a receiver.
#[derive(Debug, Clone)]
pub struct Network<T> {
    path: Path,
    /// By arrival time, and then in the order of sending.
    in_flight: BTreeMap<(Duration, u64), T>,
    queued: u64,
}

#[derive(Debug, Clone)]
enum Path {
    Random(RandomPath),
    Traced(TracedPath),
}

impl<T: Clone> Network<T> {
    /// A network that draws each packet's fate at random.
    pub fn random(impairments: &Impairments, seed: u64) -> Result<Self, ConfigError> {
        Ok(Self::new(Path::Random(RandomPath::new(impairments, seed)?)))
    }

    /// A network that follows a trace, and starts it again when it runs out.
    ///
    /// The text has a line for each packet sent: its delay in milliseconds, or -1 if it is lost.
    /// Blank lines, and everything after a `#`, are ignored.
    pub fn from_trace(text: &str) -> Result<Self, ConfigError> {
        Ok(Self::new(Path::Traced(TracedPath::parse(text)?)))
    }

    fn new(path: Path) -> Self {
        Self { path, in_flight: BTreeMap::new(), queued: 0 }
    }

    /// Sends a packet, and returns how many copies of it will arrive. `now` must not go backwards.
    pub fn send(&mut self, packet: T, now: Duration) -> usize {
        let arrivals = match &mut self.path {
            Path::Random(path) => path.arrivals(now),
            Path::Traced(path) => [path.next_delay().map(|delay| now.saturating_add(delay)), None],
        };
        for &arrival in arrivals.iter().flatten() {
            self.in_flight.insert((arrival, self.queued), packet.clone());
            self.queued += 1;
        }
        arrivals.iter().flatten().count()
    }

    /// When the next of the packets sent so far arrives.
    pub fn next_arrival(&self) -> Option<Duration> {
        self.in_flight.first_key_value().map(|((arrival, _), _)| *arrival)
    }

    /// The next packet that has arrived by `now`, with its time of arrival.
    pub fn receive(&mut self, now: Duration) -> Option<(Duration, T)> {
        let first = self.in_flight.first_entry().filter(|first| first.key().0 <= now)?;
        Some((first.key().0, first.remove()))
    }
}

#[cfg(test)]
mod tests;
