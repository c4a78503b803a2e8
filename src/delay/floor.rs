//! The transit of the fastest recent packet, which follows drift, ramps and steps of the path.

use crate::time::MS;

const INTERVAL_NS: i64 = 100 * MS;
const INTERVALS: usize = 20;
/// How many of the latest intervals show whether a queue is standing now.
const RECENT_INTERVALS: i64 = 4;
/// Packets slower than their interval's fastest by more than this were stalled, rather than queued.
const QUEUE_SPREAD_NS: i64 = 30 * MS;

#[derive(Debug, Clone, Copy)]
struct Interval {
    index: i64,
    fastest_ns: i64,
    slowest_ns: i64,
}

#[derive(Debug, Default)]
pub(super) struct Floor {
    intervals: [Option<Interval>; INTERVALS],
    transit_ns: i64,
    raised_ns: i64,
}

impl Floor {
    pub(super) fn observe(&mut self, arrival_ns: i64, transit_ns: i64) {
        let index = arrival_ns / INTERVAL_NS;
        let slot = &mut self.intervals[index as usize % INTERVALS];
        let (fastest_ns, slowest_ns) = match slot {
            Some(known) if known.index == index => (known.fastest_ns.min(transit_ns), known.slowest_ns.max(transit_ns)),
            _ => (transit_ns, transit_ns),
        };
        *slot = Some(Interval { index, fastest_ns, slowest_ns });

        (self.transit_ns, self.raised_ns) = (fastest_ns, fastest_ns);
        for interval in self.intervals.iter().flatten() {
            let age = (index - interval.index).abs();
            if age < INTERVALS as i64 {
                self.transit_ns = self.transit_ns.min(interval.fastest_ns);
            }
            if age < RECENT_INTERVALS {
                self.raised_ns = self.raised_ns.max(interval.slowest_ns.min(interval.fastest_ns + QUEUE_SPREAD_NS));
            }
        }
    }

    pub(super) fn transit_ns(&self) -> i64 {
        self.transit_ns
    }

    /// The transit that packets need just now, stalls aside.
    pub(super) fn raised_ns(&self) -> i64 {
        self.raised_ns
    }
}
