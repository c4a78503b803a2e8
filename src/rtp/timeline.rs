//! Puts a source's packets on one unbroken line of sequence numbers and media time, whatever its counters do.
//!
//! Each counter checks the other, and the arrival time checks both. When one of them jumps the other places the
//! packet at once. When both do, the packet is not placed: it has to pass [`super::probation`] first.

use crate::time::{MS, SECOND};

/// Timestamps this close to the end of the packet before are only off the frame grid.
pub(crate) const GRID_TOLERANCE_NS: i64 = 5 * MS / 2;
/// A pause may not put a packet this far ahead of the fastest one so far.
const EARLY_AFTER_PAUSE_NS: i64 = 40 * MS;
/// Loss may, as it comes with a change of route, but not by more than this.
const EARLY_AFTER_LOSS_NS: i64 = 300 * MS;
/// Lost events and padding use up sequence numbers but no time.
const NON_AUDIO_SLACK: i64 = 16;
/// RFC 3550 appendix A.1 has the same bound on misordering.
const NON_AUDIO_REACH: i64 = 100;
const OLDEST_NS: i64 = 60 * SECOND;

/// What placing a packet depends on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Header {
    pub(crate) sequence: u16,
    pub(crate) timestamp: u32,
    pub(crate) marker: bool,
    pub(crate) clock_hz: u32,
    /// Zero for comfort noise.
    pub(crate) duration_ns: i64,
    pub(crate) arrival_ns: i64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fit {
    Plain,
    /// The timestamp jumped.
    Retimed,
    /// The sequence number jumped.
    Renumbered,
    /// The last jump was one wild packet, and this one carries on from before it.
    Restored,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Place {
    pub(crate) sequence: i64,
    pub(crate) start_ns: i64,
    pub(crate) fit: Fit,
}

/// The newest audio packet, and the highest sequence number, from which the next packet is measured.
#[derive(Debug, Clone, Copy)]
struct Front {
    header: Header,
    sequence: i64,
    start_ns: i64,
    top_sequence: i64,
}

impl Front {
    fn end_ns(&self) -> i64 {
        self.start_ns + self.header.duration_ns
    }

    fn unwrap(&self, wire_sequence: u16) -> i64 {
        let top_on_wire = self.header.sequence.wrapping_add((self.top_sequence - self.sequence) as u16);
        self.top_sequence + i64::from(wire_sequence.wrapping_sub(top_on_wire) as i16)
    }

    /// Where a packet belongs if it crossed the network as fast as this one, but not before `earliest_ns`.
    fn by_arrival(&self, header: &Header, earliest_ns: i64) -> i64 {
        let start_ns = self.start_ns + header.arrival_ns - self.header.arrival_ns;
        if start_ns - earliest_ns > 100 * MS { start_ns } else { earliest_ns }
    }
}

/// Consecutive packets whose timestamps all step by the same wrong amount.
#[derive(Debug, Clone, Copy, Default)]
struct OddSteps {
    ticks: i32,
    count: i64,
    since_ns: i64,
}

#[derive(Debug, Default)]
pub(crate) struct Timeline {
    front: Option<Front>,
    /// The front as it was before the latest jump, for stragglers and in case the jump was a wild packet.
    before_jump: Option<Front>,
    packet_ns: i64,
    fastest_transit_ns: i64,
    has_non_audio: bool,
    odd_steps: OddSteps,
    /// The real length of a tick, for a sender whose timestamps step wrongly.
    corrected_tick_ns: Option<f64>,
}

impl Timeline {
    /// Places an audio or comfort noise packet, unless neither of its counters makes sense.
    pub(crate) fn place(&mut self, header: &Header) -> Option<Place> {
        let front = self.front?;
        self.watch_steps(&front, header);
        let current = self.measure(&front, header);
        if current.is_none_or(|place| place.fit != Fit::Plain)
            && let Some(earlier) = self.before_jump.filter(|old| header.arrival_ns - old.header.arrival_ns < SECOND)
            && let Some(place) = self.measure(&earlier, header).filter(|place| place.fit == Fit::Plain)
        {
            if place.start_ns < front.start_ns {
                return Some(place);
            }
            self.advance(header, place);
            self.before_jump = None;
            return Some(Place { fit: Fit::Restored, ..place });
        }
        let place = current?;
        if place.sequence > front.sequence {
            self.before_jump = if place.fit == Fit::Plain { self.before_jump } else { Some(front) };
            self.advance(header, place);
        }
        Some(place)
    }

    /// Numbers a packet that has no audio, if its sequence number is near the stream's.
    pub(crate) fn number(&mut self, wire_sequence: u16) -> Option<i64> {
        let front = self.front.as_mut()?;
        let sequence = front.unwrap(wire_sequence);
        if (sequence - front.top_sequence).abs() > NON_AUDIO_REACH {
            return None;
        }
        self.has_non_audio = true;
        front.top_sequence = front.top_sequence.max(sequence);
        Some(sequence)
    }

    /// Begins again at this packet, as the next on the line.
    pub(crate) fn restart(&mut self, header: &Header) -> Place {
        let (sequence, start_ns) = match &self.front {
            Some(front) => (front.top_sequence + 1, front.by_arrival(header, front.end_ns())),
            None => (i64::from(header.sequence), 0),
        };
        let fastest_transit_ns = header.arrival_ns - start_ns;
        *self = Self { packet_ns: self.packet_ns, fastest_transit_ns, ..Self::default() };
        let place = Place { sequence, start_ns, fit: Fit::Renumbered };
        self.advance(header, place);
        place
    }

    /// The duration of the latest audio packet.
    pub(crate) fn packet_ns(&self) -> i64 {
        if self.packet_ns > 0 { self.packet_ns } else { 20 * MS }
    }

    pub(crate) fn newest_start_ns(&self) -> i64 {
        self.front.map_or(0, |front| front.start_ns)
    }

    pub(crate) fn wire_sequence(&self, sequence: i64) -> u16 {
        self.front.map_or(0, |front| front.header.sequence.wrapping_add((sequence - front.sequence) as u16))
    }

    fn advance(&mut self, header: &Header, Place { sequence, start_ns, .. }: Place) {
        // The leak outruns any real drift between the two clocks.
        let leak_ns = self.front.map_or(0, |front| (header.arrival_ns - front.header.arrival_ns).max(0) / 200);
        self.fastest_transit_ns = (self.fastest_transit_ns + leak_ns).min(header.arrival_ns - start_ns);
        let top_sequence = self.front.map_or(sequence, |front| front.top_sequence.max(sequence));
        self.front = Some(Front { header: *header, sequence, start_ns, top_sequence });
        if header.duration_ns > 0 {
            self.packet_ns = header.duration_ns;
        }
    }

    fn measure(&self, front: &Front, header: &Header) -> Option<Place> {
        let sequence = front.unwrap(header.sequence);
        let skipped = (sequence - front.top_sequence - 1).max(0);
        let same_clock = header.clock_hz == front.header.clock_hz;
        let ticks = header.timestamp.wrapping_sub(front.header.timestamp) as i32;
        let tick_ns = self.corrected_tick_ns.unwrap_or(1e9 / f64::from(header.clock_hz));
        let start_ns = front.start_ns + (f64::from(ticks) * tick_ns).round() as i64;
        let hole_ns = start_ns - front.end_ns();
        let packet_ns = self.packet_ns();
        let numbers_in = |span_ns: i64| (span_ns + packet_ns / 4).max(0) / packet_ns.clamp(MS, 10 * MS);

        let explained_by_loss = hole_ns <= skipped * 3 * packet_ns;
        let allowance_ns = if explained_by_loss { EARLY_AFTER_LOSS_NS } else { EARLY_AFTER_PAUSE_NS };
        let too_early = header.arrival_ns - start_ns < self.fastest_transit_ns - allowance_ns;
        let is_next_in_time = hole_ns >= -GRID_TOLERANCE_NS && (ticks > 0 || sequence > front.sequence);
        if same_clock && is_next_in_time && (hole_ns <= GRID_TOLERANCE_NS || !too_early) {
            let slack = if self.has_non_audio { NON_AUDIO_SLACK } else { 0 };
            let room = if hole_ns > GRID_TOLERANCE_NS { numbers_in(hole_ns).max(1) } else { 0 };
            // A packet of any length may be the one that was lost.
            let room = room.max(i64::from(hole_ns > MS));
            return Some(if sequence > front.sequence && skipped <= room + slack {
                Place { sequence, start_ns, fit: Fit::Plain }
            } else {
                Place { sequence: front.top_sequence + 1, start_ns, fit: Fit::Renumbered }
            });
        }
        if sequence > front.sequence {
            let waited_ns = header.arrival_ns - front.header.arrival_ns;
            let start_ns = front.by_arrival(header, front.end_ns() + skipped * packet_ns);
            let in_step = skipped <= 3 && (skipped == 0 || waited_ns > skipped * packet_ns / 2);
            return in_step.then_some(Place { sequence, start_ns, fit: Fit::Retimed });
        }
        let (age_ns, steps_back) = (front.start_ns - start_ns, front.sequence - sequence);
        let agree = (0..OLDEST_NS).contains(&age_ns) && steps_back <= age_ns / MS + NON_AUDIO_SLACK;
        (same_clock && agree && (steps_back == 0) == (ticks == 0)).then_some(Place {
            sequence,
            start_ns,
            fit: Fit::Plain,
        })
    }

    /// Learns the true tick from a run of equal steps that the packets' length and pace both contradict.
    fn watch_steps(&mut self, front: &Front, header: &Header) {
        let length_ns = front.header.duration_ns;
        if front.unwrap(header.sequence) != front.sequence + 1 || length_ns == 0 || header.marker {
            return;
        }
        let ticks = header.timestamp.wrapping_sub(front.header.timestamp) as i32;
        let step_ns = i64::from(ticks) * SECOND / i64::from(header.clock_hz);
        if (step_ns - length_ns).abs() <= GRID_TOLERANCE_NS {
            (self.odd_steps, self.corrected_tick_ns) = (OddSteps::default(), None);
            return;
        }
        if ticks != self.odd_steps.ticks {
            self.odd_steps = OddSteps { ticks, count: 0, since_ns: front.header.arrival_ns };
        }
        self.odd_steps.count += 1;
        let pace_ns = (header.arrival_ns - self.odd_steps.since_ns) / self.odd_steps.count;
        if self.odd_steps.count >= 2 && (length_ns / 12..=length_ns * 12).contains(&step_ns) && ticks > 0 {
            let wrong = step_ns < length_ns || pace_ns < (step_ns + length_ns) / 2;
            self.corrected_tick_ns = wrong.then(|| length_ns as f64 / f64::from(ticks));
        }
    }
}
