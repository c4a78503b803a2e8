use std::time::Duration;

/// RFC 3550 appendix A.8, in nanoseconds so that it survives a change of clock rate.
#[derive(Debug, Clone, Default)]
pub(crate) struct Jitter {
    last_transit_ns: Option<i64>,
    estimate_ns: u64,
}

impl Jitter {
    /// Takes a packet's arrival time less its timestamp, in order of arrival.
    pub(crate) fn update(&mut self, transit_ns: i64) {
        if let Some(last_ns) = self.last_transit_ns.replace(transit_ns) {
            self.estimate_ns = self.estimate_ns - self.estimate_ns / 16 + transit_ns.abs_diff(last_ns) / 16;
        }
    }

    /// Keeps the estimate, but does not compare the next packet with the last: the timestamps have jumped.
    pub(crate) fn rebase(&mut self) {
        self.last_transit_ns = None;
    }

    pub(crate) fn get(&self) -> Duration {
        Duration::from_nanos(self.estimate_ns)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jitter_moves_a_sixteenth_of_the_way_and_ignores_a_rebased_jump() {
        let mut jitter = Jitter::default();
        jitter.update(-5_000_000);
        jitter.update(11_000_000);
        assert_eq!(jitter.get(), Duration::from_millis(1));
        jitter.rebase();
        jitter.update(i64::MAX);
        jitter.update(i64::MAX);
        assert_eq!(jitter.get(), Duration::from_nanos(937_500));
    }
}
