use std::time::Duration;

use crate::ConfigError;

const MAX_JITTER: Duration = Duration::from_secs(10);

/// What a random network does to packets. The default is a perfect network.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Impairments {
    /// The share of packets lost, from 0 to 1.
    pub loss: f64,
    /// The mean length of a run of losses in Gilbert's model, from 1 up. With `None`, losses are independent.
    pub mean_burst_packets: Option<f64>,
    /// The mean of an exponentially distributed delay, up to 10 s. As in a queue, it keeps packets in order.
    pub jitter: Duration,
    /// The share of packets, from 0 to 1, held back for two and a half packet times, so that others overtake them.
    pub reordering: f64,
    /// The share of packets, from 0 to 1, that arrive twice.
    pub duplication: f64,
}

#[derive(Debug, Clone)]
pub(super) struct RandomPath {
    impairments: Impairments,
    random: fastrand::Rng,
    loss_after_arrival: f64,
    loss_after_loss: f64,
    next_loss: f64,
    last_sent: Option<Duration>,
    queue_empties: Duration,
}

impl RandomPath {
    pub(super) fn new(impairments: &Impairments, seed: u64) -> Result<Self, ConfigError> {
        let &Impairments { loss, mean_burst_packets, jitter, reordering, duplication } = impairments;
        let invalid = |text: String| Err(ConfigError::Invalid(text));
        for (name, share) in [("loss", loss), ("reordering", reordering), ("duplication", duplication)] {
            if !(0.0..=1.0).contains(&share) {
                return invalid(format!("{name} of {}% is outside 0 to 100%", share * 100.0));
            }
        }
        if jitter > MAX_JITTER {
            return invalid(format!("jitter of {jitter:?} is over the limit of {MAX_JITTER:?}"));
        }
        let (loss_after_arrival, loss_after_loss) = match mean_burst_packets {
            Some(burst) if loss < 1.0 => {
                // At least one packet arrives between two runs.
                let shortest = (loss / (1.0 - loss)).max(1.0);
                if !(shortest - 1e-9..f64::INFINITY).contains(&burst) {
                    let percent = loss * 100.0;
                    return invalid(format!("{percent:.1}% loss needs a mean burst of {shortest:.2} packets or more"));
                }
                (loss / (1.0 - loss) / burst, 1.0 - 1.0 / burst)
            }
            _ => (loss, loss),
        };
        Ok(Self {
            impairments: impairments.clone(),
            random: fastrand::Rng::with_seed(seed),
            loss_after_arrival,
            loss_after_loss,
            next_loss: loss,
            last_sent: None,
            queue_empties: Duration::ZERO,
        })
    }

    /// When a packet and its copy arrive, if they do.
    pub(super) fn arrivals(&mut self, now: Duration) -> [Option<Duration>; 2] {
        // Every packet takes all four draws, so that changing one impairment leaves the others as they were.
        let [loss, jitter, reordering, duplication] = std::array::from_fn(|_| self.random.f64());
        let interval = now.saturating_sub(self.last_sent.replace(now).unwrap_or(now));
        let is_lost = loss < self.next_loss;
        self.next_loss = if is_lost { self.loss_after_loss } else { self.loss_after_arrival };
        if is_lost {
            return [None; 2];
        }
        let delay = self.impairments.jitter.mul_f64((1.0 - jitter).ln().abs());
        self.queue_empties = self.queue_empties.max(now.saturating_add(delay));
        let held =
            if reordering < self.impairments.reordering { interval.saturating_mul(5) / 2 } else { Duration::ZERO };
        let arrival = self.queue_empties.saturating_add(held);
        [Some(arrival), (duplication < self.impairments.duplication).then(|| arrival.saturating_add(interval / 4))]
    }
}
