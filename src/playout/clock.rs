//! The time at which output plays, from the count of samples and the times of the pulls.

use crate::time::{MS, frames_to_ns};

/// A consumer that pulls in bursts is judged by the earliest that it has asked for audio within about this long.
const WINDOW_NS: i64 = 400 * MS;

/// The least of a value over the last one to two windows.
#[derive(Debug, Default)]
struct Least {
    previous: i64,
    current: i64,
}

#[derive(Debug, Default)]
pub(super) struct OutputClock {
    pulled_frames: usize,
    /// How long the output has run, in whole seconds, which keeps `pulled_frames` small.
    pulled_whole_ns: i64,
    window_start_ns: Option<i64>,
    /// The time of a pull, less the output before it.
    lag: Least,
    /// The length of a pull, negated.
    pull: Least,
}

impl OutputClock {
    pub(super) fn begin_pull(&mut self, now_ns: i64, frames: usize, rate_hz: u32) {
        let age_ns = self.window_start_ns.map_or(i64::MAX, |start_ns| (now_ns - start_ns).abs());
        let values = [now_ns - self.output_ns(rate_hz), -frames_to_ns(frames, rate_hz)];
        for (least, value) in [&mut self.lag, &mut self.pull].into_iter().zip(values) {
            if age_ns >= WINDOW_NS {
                *least = Least { previous: if age_ns < 2 * WINDOW_NS { least.current } else { value }, current: value };
            }
            least.current = least.current.min(value);
        }
        if age_ns >= WINDOW_NS {
            self.window_start_ns = Some(now_ns);
        }
    }

    pub(super) fn advance(&mut self, frames: usize, rate_hz: u32) {
        self.pulled_frames += frames;
        while self.pulled_frames >= rate_hz as usize {
            self.pulled_frames -= rate_hz as usize;
            self.pulled_whole_ns += 1000 * MS;
        }
    }

    /// The length of all output so far.
    pub(super) fn output_ns(&self, rate_hz: u32) -> i64 {
        self.pulled_whole_ns + frames_to_ns(self.pulled_frames, rate_hz)
    }

    /// When the next sample of output plays.
    pub(super) fn play_ns(&self, rate_hz: u32) -> i64 {
        self.output_ns(rate_hz) + self.lag.previous.min(self.lag.current)
    }

    /// The longest recent pull.
    pub(super) fn pull_ns(&self) -> i64 {
        -self.pull.previous.min(self.pull.current)
    }
}
