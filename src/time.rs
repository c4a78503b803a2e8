//! Times inside the crate are signed nanoseconds, since differences between clocks can be negative.

use std::time::Duration;

pub(crate) const MS: i64 = 1_000_000;
pub(crate) const SECOND: i64 = 1000 * MS;

/// Wraps after 18 years, which looks like one clock step, so that sums of times cannot overflow.
pub(crate) fn nanos(time: Duration) -> i64 {
    (time.as_nanos() % (1 << 59)) as i64
}

/// Negative spans are zero.
pub(crate) fn duration(ns: i64) -> Duration {
    Duration::from_nanos(ns.max(0) as u64)
}

pub(crate) fn frames_to_ns(frames: usize, rate_hz: u32) -> i64 {
    // A pull converts a dozen times. At the telephone's rates a frame is whole nanoseconds, which spares the division.
    match (rate_hz, u32::try_from(frames).map(i64::from)) {
        (8_000, Ok(frames)) => frames * (SECOND / 8_000),
        (16_000, Ok(frames)) => frames * (SECOND / 16_000),
        _ => (frames as f64 * 1e9 / f64::from(rate_hz) + 0.5) as i64,
    }
}

/// To the nearest frame. Negative spans are zero.
pub(crate) fn ns_to_frames(ns: i64, rate_hz: u32) -> usize {
    (ns as f64 * f64::from(rate_hz) / 1e9 + 0.5).min(f64::from(i32::MAX)) as usize
}
