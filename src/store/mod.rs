//! Packets waiting to play, in media order. Taking one out never frees memory.

mod ledger;

use std::collections::VecDeque;

pub(crate) use ledger::{Ledger, Mark};

use crate::limits::{MAX_BUFFERED_BYTES, MAX_BUFFERED_PACKETS};
use crate::rtp::timeline::GRID_TOLERANCE_NS;

/// Two usual packets.
#[cfg(feature = "tokio")]
const PREFETCHED_BYTES: usize = 320;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Audio,
    /// RFC 3389 comfort noise.
    Noise,
    /// A copy of a missing packet's payload (RFC 2198).
    Redundant,
    /// The payload after a missing one, for its in-band FEC.
    Fec,
}

impl Content {
    /// Whether the entry is a received packet, rather than a stand-in for one.
    pub(crate) fn is_packet(self) -> bool {
        matches!(self, Self::Audio | Self::Noise)
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Entry {
    pub(crate) start_ns: i64,
    pub(crate) arrival_ns: i64,
    pub(crate) sequence: i64,
    pub(crate) duration_ns: i32,
    pub(crate) frames: u32,
    pub(crate) timestamp: u32,
    pub(crate) content: Content,
    pub(crate) payload_type: u8,
    pub(crate) starts_pause: bool,
    /// Changes with the source.
    pub(crate) generation: u8,
}

impl Entry {
    pub(crate) fn end_ns(&self) -> i64 {
        self.start_ns + i64::from(self.duration_ns)
    }

    fn coincides_with(&self, other: &Self) -> bool {
        let tolerance_ns = GRID_TOLERANCE_NS.min(i64::from(self.duration_ns.min(other.duration_ns)) / 2);
        let same_sort = (self.content == Content::Noise) == (other.content == Content::Noise);
        same_sort && (self.start_ns - other.start_ns).abs() <= tolerance_ns
    }
}

struct Stored {
    entry: Entry,
    offset: u32,
    length: u32,
}

#[derive(Default)]
pub(crate) struct Store {
    queue: VecDeque<Stored>,
    /// Payloads in order of arrival. Those of departed entries stay until room is needed.
    bytes: Vec<u8>,
    /// Set once the store may not grow any more.
    sealed: bool,
}

impl Store {
    pub(crate) fn preallocate(&mut self) {
        self.queue.reserve_exact(MAX_BUFFERED_PACKETS - self.queue.len());
        self.bytes.reserve_exact(MAX_BUFFERED_BYTES - self.bytes.len());
        self.sealed = true;
    }

    #[cfg(feature = "tokio")]
    pub(crate) fn prefetch_front(&self) {
        self.queue.iter().take(2).for_each(crate::prefetch::prefetch);
        crate::prefetch::prefetch(&self.bytes[self.bytes.len().saturating_sub(PREFETCHED_BYTES)..]);
    }

    #[cfg(feature = "tokio")]
    pub(crate) fn prefetch_back(&self) {
        let (first, second) = self.queue.as_slices();
        let last = if second.is_empty() { first } else { second };
        crate::prefetch::prefetch(&last[last.len().saturating_sub(2)..]);
        crate::prefetch::prefetch_spare(last, 1);
        crate::prefetch::prefetch_spare(&self.bytes, PREFETCHED_BYTES / 2);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub(crate) fn entries(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        self.queue.iter().map(|stored| &stored.entry)
    }

    pub(crate) fn get(&self, index: usize) -> Option<(Entry, &[u8])> {
        self.queue.get(index).map(|s| (s.entry, &self.bytes[s.offset as usize..][..s.length as usize]))
    }

    pub(crate) fn front(&self) -> Option<Entry> {
        self.queue.front().map(|stored| stored.entry)
    }

    pub(crate) fn remove(&mut self, index: usize) -> Option<Entry> {
        self.queue.remove(index).map(|stored| stored.entry)
    }

    /// The index and entry that already stand for the same audio.
    pub(crate) fn twin_of(&self, entry: &Entry) -> Option<(usize, Entry)> {
        let index = self.position_of(entry);
        let neighbours = index.saturating_sub(2)..(index + 1).min(self.queue.len());
        neighbours.map(|index| (index, self.queue[index].entry)).find(|(_, other)| other.coincides_with(entry))
    }

    /// Adds an entry, unless the store is full.
    pub(crate) fn insert(&mut self, entry: Entry, payload: &[u8]) -> bool {
        if self.queue.len() == MAX_BUFFERED_PACKETS || !self.make_room(payload.len()) {
            return false;
        }
        let stored = Stored { entry, offset: self.bytes.len() as u32, length: payload.len() as u32 };
        self.bytes.extend_from_slice(payload);
        self.queue.insert(self.position_of(&entry), stored);
        true
    }

    fn position_of(&self, entry: &Entry) -> usize {
        self.queue.partition_point(|stored| stored.entry.start_ns <= entry.start_ns)
    }

    fn make_room(&mut self, length: usize) -> bool {
        if self.queue.is_empty() {
            self.bytes.clear();
        }
        // A sealed store also reclaims early, so that it does not touch memory that it has no need of.
        let crowded = self.bytes.len() + length > self.bytes.capacity();
        let looks_stale = self.queue.front().is_some_and(|front| front.offset as usize > self.bytes.len() * 3 / 4);
        if crowded || self.sealed && looks_stale {
            let dead = self.queue.iter().map(|stored| stored.offset).min().unwrap_or(0);
            self.bytes.drain(..dead as usize);
            self.queue.iter_mut().for_each(|stored| stored.offset -= dead);
            if !self.sealed {
                let roomy = (2 * (self.bytes.len() + length)).min(MAX_BUFFERED_BYTES);
                self.bytes.reserve_exact(roomy - self.bytes.len());
            }
        }
        self.bytes.len() + length <= MAX_BUFFERED_BYTES
    }
}
