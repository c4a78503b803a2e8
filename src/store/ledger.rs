//! What became of each recent sequence number.

use std::ops::Range;

use crate::stats::{Fate, LossPattern};

const WINDOW: usize = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mark {
    Missing,
    /// Missing, and listed for a NACK.
    Requested,
    /// With a digest of its payload, to tell a copy from a restart that reuses the number.
    Audio(u8),
    NonAudio,
    /// Arrived, but never played.
    Unplayed(u8),
}

impl Mark {
    pub(crate) fn is_missing(self) -> bool {
        matches!(self, Self::Missing | Self::Requested)
    }

    fn fate(self) -> Fate {
        match self {
            Self::Missing | Self::Requested => Fate::Lost,
            Self::Audio(_) | Self::NonAudio => Fate::Received,
            Self::Unplayed(_) => Fate::Discarded,
        }
    }
}

pub(crate) struct Ledger {
    marks: Box<[Mark; WINDOW]>,
    open: Range<i64>,
    /// Covers the numbers that have left the window.
    closed: Summary,
}

#[derive(Clone, Default)]
pub(crate) struct Summary {
    pub(crate) pattern: LossPattern,
    pub(crate) lost: u64,
}

impl Summary {
    fn add(&mut self, fate: Fate, count: u64) {
        if count > 0 {
            self.lost += if matches!(fate, Fate::Lost) { count } else { 0 };
            self.pattern.record(fate, count);
        }
    }
}

fn slot(sequence: i64) -> usize {
    sequence.rem_euclid(WINDOW as i64) as usize
}

impl Ledger {
    pub(crate) fn new() -> Self {
        Self { marks: Box::new([Mark::Missing; WINDOW]), open: 0..0, closed: Summary::default() }
    }

    #[cfg(feature = "tokio")]
    pub(crate) fn prefetch_end(&self) {
        crate::prefetch::prefetch(&self.marks[slot(self.open.end)]);
    }

    /// The numbers still on record.
    pub(crate) fn span(&self) -> Range<i64> {
        self.open.clone()
    }

    pub(crate) fn get(&self, sequence: i64) -> Option<Mark> {
        self.open.contains(&sequence).then(|| self.marks[slot(sequence)])
    }

    /// Marks a number, and any between it and the known ones as missing. One that is too old is ignored.
    pub(crate) fn set(&mut self, sequence: i64, mark: Mark) {
        if self.open.is_empty() {
            self.open = sequence..sequence;
        }
        if sequence < self.open.end - WINDOW as i64 {
            return;
        }
        let oldest_kept = sequence + 1 - WINDOW as i64;
        for leaving in self.open.start..oldest_kept.min(self.open.end) {
            self.closed.add(std::mem::replace(&mut self.marks[slot(leaving)], Mark::Missing).fate(), 1);
        }
        self.closed.add(Fate::Lost, (oldest_kept - self.open.end).max(0) as u64);
        self.open = self.open.start.max(oldest_kept).min(sequence)..self.open.end.max(sequence + 1);
        self.marks[slot(sequence)] = mark;
    }

    pub(crate) fn set_unplayed(&mut self, sequence: i64) {
        if let Some(Mark::Audio(digest)) = self.get(sequence) {
            self.marks[slot(sequence)] = Mark::Unplayed(digest);
        }
    }

    /// How many numbers strictly between these two may have carried audio.
    pub(crate) fn audio_between(&self, after: i64, before: i64) -> i64 {
        let known = (after + 1).max(self.open.start)..before.min(self.open.end);
        let non_audio = known.filter(|&sequence| self.marks[slot(sequence)] == Mark::NonAudio).count();
        (before - after - 1 - non_audio as i64).max(0)
    }

    /// The whole call, up to and including this number.
    pub(crate) fn summary(&self, through: i64) -> Summary {
        let mut summary = self.closed.clone();
        let mut received = 0;
        for sequence in self.open.start..self.open.end.min(through.saturating_add(1)) {
            match self.marks[slot(sequence)].fate() {
                Fate::Received => received += 1,
                fate => {
                    summary.add(Fate::Received, std::mem::take(&mut received));
                    summary.add(fate, 1);
                }
            }
        }
        summary.add(Fate::Received, received);
        summary
    }
}
