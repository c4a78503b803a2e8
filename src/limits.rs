//! What bounds a stream's memory and work. `docs/limits.md` explains each.

use crate::time::{MS, SECOND};

pub(crate) const MAX_PAYLOAD_BYTES: usize = 16 * 1024;
pub(crate) const MAX_PACKET_NS: i64 = 600 * MS;
pub(crate) const MAX_DELAY_NS: i64 = 10 * SECOND;
/// How much more audio than the maximum delay may wait.
pub(crate) const BACKLOG_MARGIN_NS: i64 = SECOND;
pub(crate) const MAX_BUFFERED_PACKETS: usize = 4096;
pub(crate) const MAX_BUFFERED_BYTES: usize = 4 << 20;
/// The source that is playing may send this many, and so may all the others together.
pub(crate) const MAX_PACKETS_PER_SECOND: i64 = 10_000;
/// A stall can release a whole buffer at once.
pub(crate) const MAX_BURST_PACKETS: i64 = 2 * MAX_BUFFERED_PACKETS as i64;
/// Redundant blocks used from one RED packet, newest first.
pub(crate) const MAX_REDUNDANT_BLOCKS: usize = 8;
/// How much of a decoder's lead-in lies before the payload that it leads to, and how much after its start.
pub(crate) const LEAD_IN_MS: (f32, f32) = (21.0, 2.0);
