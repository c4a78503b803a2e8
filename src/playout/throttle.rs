//! Bounds the rate at which packets are looked at.

use crate::limits::{MAX_BURST_PACKETS, MAX_PACKETS_PER_SECOND};
use crate::time::SECOND;

const PACKET_NS: i64 = SECOND / MAX_PACKETS_PER_SECOND;

/// A leaky bucket, filled with the time that each packet would take at the highest rate allowed.
#[derive(Debug, Default)]
pub(super) struct Throttle {
    level_ns: i64,
    latest_ns: i64,
}

impl Throttle {
    pub(super) fn admits(&mut self, arrival_ns: i64) -> bool {
        let elapsed_ns = (arrival_ns - std::mem::replace(&mut self.latest_ns, arrival_ns)).max(0);
        self.level_ns = (self.level_ns - elapsed_ns).max(0);
        let has_room = self.level_ns < MAX_BURST_PACKETS * PACKET_NS;
        self.level_ns += if has_room { PACKET_NS } else { 0 };
        has_room
    }
}
