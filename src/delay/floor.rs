//! The transit of the fastest recent packet, which follows drift, ramps and steps of the path.

use crate::time::MS;

const INTERVAL_NS: i64 = 100 * MS;
const INTERVALS: usize = 20;
/// How many of the latest intervals show whether a queue is standing now.
const RECENT_INTERVALS: i64 = 4;
/// Packets slower than their interval's fastest by more than this were stalled, rather than queued.
const QUEUE_SPREAD_NS: i64 = 30 * MS;
/// A rise in transit from one packet to the next that shows a stall.
const STALL_NS: i64 = 80 * MS;

#[derive(Debug, Clone, Copy)]
struct Interval {
    index: i64,
    fastest_ns: i64,
    slowest_ns: i64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Levels {
    transit_ns: i64,
    raised_ns: i64,
    standing_ns: i64,
}

impl Levels {
    const NONE: Self = Self { transit_ns: i64::MAX, raised_ns: i64::MIN, standing_ns: i64::MAX };

    fn with(mut self, interval: &Interval, current_index: i64) -> Self {
        let age = (current_index - interval.index).abs();
        if age < INTERVALS as i64 {
            self.transit_ns = self.transit_ns.min(interval.fastest_ns);
        }
        if age < RECENT_INTERVALS {
            self.standing_ns = self.standing_ns.min(interval.fastest_ns);
            self.raised_ns = self.raised_ns.max(interval.slowest_ns.min(interval.fastest_ns + QUEUE_SPREAD_NS));
        }
        self
    }
}

#[derive(Debug, Default)]
pub(super) struct Floor {
    intervals: Box<[Option<Interval>; INTERVALS]>,
    levels: Levels,
    /// The current interval's index, and the levels of all the others.
    others: Option<(i64, Levels)>,
    /// The arrival and transit of the latest packet, and of the latest one that ended a stall.
    latest: (i64, i64),
    stall_end: (i64, i64),
}

impl Floor {
    #[cfg(feature = "tokio")]
    pub(super) fn prefetch(&self) {
        crate::prefetch::prefetch(&self.intervals[(self.latest.0 / INTERVAL_NS) as usize % INTERVALS]);
    }

    pub(super) fn observe(&mut self, arrival_ns: i64, transit_ns: i64) {
        if transit_ns - self.latest.1 > STALL_NS {
            self.stall_end = (arrival_ns, transit_ns);
        }
        self.latest = (arrival_ns, transit_ns);

        let index = arrival_ns / INTERVAL_NS;
        let slot = &mut self.intervals[index as usize % INTERVALS];
        let (fastest_ns, slowest_ns) = match slot {
            Some(known) if known.index == index => (known.fastest_ns.min(transit_ns), known.slowest_ns.max(transit_ns)),
            _ => (transit_ns, transit_ns),
        };
        let current = *slot.insert(Interval { index, fastest_ns, slowest_ns });
        if self.others.is_none_or(|(known_for, _)| known_for != index) {
            let others = self.intervals.iter().flatten().filter(|interval| interval.index != index);
            self.others = Some((index, others.fold(Levels::NONE, |levels, interval| levels.with(interval, index))));
        }
        self.levels = self.others.map_or(Levels::NONE, |(_, others)| others).with(&current, index);
    }

    pub(super) fn transit_ns(&self) -> i64 {
        self.levels.transit_ns
    }

    /// Whether packets have kept their lateness since the last stall, rather than pouring in to make it up.
    pub(super) fn is_queue_lasting(&self) -> bool {
        let (since_ns, made_up_ns) = (self.latest.0 - self.stall_end.0, self.stall_end.1 - self.latest.1);
        since_ns >= STALL_NS && made_up_ns < since_ns / 2
    }

    /// The transit that even the fastest packets have just now.
    pub(super) fn standing_ns(&self) -> i64 {
        self.levels.standing_ns
    }

    /// The transit that packets need just now, stalls aside.
    pub(super) fn raised_ns(&self) -> i64 {
        self.levels.raised_ns
    }
}
