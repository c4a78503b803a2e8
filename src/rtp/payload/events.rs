//! RFC 4733: key presses, each sent as a run of packets that repeat its growing duration.

use std::collections::VecDeque;
use std::time::Duration;

use crate::rtp::{Packet, PushError};

const DIGITS: &[u8; 16] = b"0123456789*#ABCD";
/// Presses kept to recognise their repeats.
const REMEMBERED: usize = 12;
/// Digits kept for the application. Past this the oldest is dropped.
const UNREAD: usize = 64;
/// A press whose end was lost is reported after this long without news.
const PATIENCE: Duration = Duration::from_millis(500);
/// After this long without news, a packet with a press's timestamp is a recording played again.
const MEMORY: Duration = Duration::from_secs(5);
/// Section 2.5.1.3: a press too long for the duration field goes on under a timestamp this much later.
const SEGMENT_TICKS: u32 = 0xffff;

/// A key that the other side pressed and released.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dtmf {
    /// `0` to `9`, `*`, `#` or `A` to `D`.
    pub digit: char,
    /// How long it was held, or as much of that as is known if the last packets were lost.
    pub duration: Duration,
}

/// What one packet says of a press.
#[derive(Debug, Clone, Copy)]
struct Report {
    digit: u8,
    start: u32,
    ticks: u32,
    ended: bool,
    marker: bool,
    sequence: u16,
    clock_hz: u32,
    arrival: Duration,
}

#[derive(Debug)]
struct Press {
    /// All its reports, merged.
    known: Report,
    announced: bool,
}

impl Press {
    fn includes(&self, report: &Report) -> bool {
        let known = &self.known;
        if report.digit != known.digit || report.arrival.saturating_sub(known.arrival) > MEMORY {
            return false;
        }
        // Some senders give every press the same timestamp: only a fresh start tells them apart.
        if known.ended && report.marker && !report.ended && follows(report.sequence, known.sequence) {
            return false;
        }
        // Others advance the timestamp within a press. A new press cannot start inside an old one.
        let offset = report.start.wrapping_sub(known.start);
        let next_segment = known.ticks.next_multiple_of(SEGMENT_TICKS);
        let goes_on = !known.ended && !report.marker && (offset == known.ticks || offset == next_segment);
        offset < known.ticks.max(1) || goes_on
    }

    fn merge(&mut self, report: &Report) {
        let known = &mut self.known;
        let offset = report.start.wrapping_sub(known.start);
        let earlier_segments = if offset > SEGMENT_TICKS / 2 { offset } else { 0 };
        known.ticks = known.ticks.max(earlier_segments.saturating_add(report.ticks)).min(u32::MAX / 2);
        known.ended |= report.ended;
        known.arrival = report.arrival;
        if follows(report.sequence, known.sequence) {
            known.sequence = report.sequence;
        }
    }
}

fn follows(sequence: u16, other: u16) -> bool {
    sequence.wrapping_sub(other).cast_signed() > 0
}

/// Turns event packets into digits, each once and in the order pressed.
#[derive(Debug)]
pub(crate) struct EventTracker {
    /// The announced presses, then the others by timestamp.
    presses: VecDeque<Press>,
    unread: VecDeque<Dtmf>,
}

impl Default for EventTracker {
    fn default() -> Self {
        Self { presses: VecDeque::with_capacity(REMEMBERED), unread: VecDeque::with_capacity(UNREAD) }
    }
}

impl EventTracker {
    /// Takes a packet in any order, repeated or not. Events other than the sixteen keys are ignored.
    pub(crate) fn push(&mut self, packet: &Packet, clock_hz: u32, arrival: Duration) -> Result<(), PushError> {
        let (events, _) = packet.payload.as_chunks::<4>();
        if events.is_empty() {
            return Err(PushError::BadPayload(packet.payload_type));
        }
        // Section 2.5.1.5: further events in a packet each start where the last one ended.
        let mut start = packet.timestamp;
        for (index, &[code, flags, high, low]) in events.iter().enumerate().take(REMEMBERED) {
            let (ticks, ended) = (u32::from(u16::from_be_bytes([high, low])), flags & 0x80 != 0);
            let is_filler = index > 0 && ticks == 0;
            if let Some(&digit) = DIGITS.get(usize::from(code)).filter(|_| !is_filler) {
                let (marker, sequence) = (packet.marker, packet.sequence);
                self.note(Report { digit, start, ticks, ended, marker, sequence, clock_hz, arrival });
            }
            if !ended {
                break;
            }
            start = start.wrapping_add(ticks);
        }
        self.expire(arrival);
        Ok(())
    }

    /// Announces the presses that have ended, or whose end is overdue.
    pub(crate) fn expire(&mut self, now: Duration) {
        self.announce_while(|known| known.ended || now.saturating_sub(known.arrival) >= PATIENCE);
    }

    /// The oldest digit not yet taken.
    pub(crate) fn next(&mut self) -> Option<Dtmf> {
        self.unread.pop_front()
    }

    /// Whether no press is waiting for its end. Digits may still be waiting in [`Self::next`].
    pub(crate) fn is_idle(&self) -> bool {
        self.presses.back().is_none_or(|press| press.announced)
    }

    /// Ends the presses under way, since the timestamps to come have nothing to do with theirs.
    pub(crate) fn source_changed(&mut self) {
        self.announce_while(|_| true);
        self.presses.clear();
    }

    fn note(&mut self, report: Report) {
        if let Some(press) = self.presses.iter_mut().rev().find(|press| press.includes(&report)) {
            return press.merge(&report);
        }
        if self.presses.len() == REMEMBERED {
            let mut is_oldest = !self.presses[0].announced;
            self.announce_while(|_| std::mem::take(&mut is_oldest));
            self.presses.pop_front();
        }
        let is_later =
            |press: &&Press| !press.announced && press.known.start.wrapping_sub(report.start).cast_signed() > 0;
        let place = self.presses.len() - self.presses.iter().rev().take_while(is_later).count();
        self.presses.insert(place, Press { known: report, announced: false });
    }

    fn announce_while(&mut self, mut is_over: impl FnMut(&Report) -> bool) {
        for press in self.presses.iter_mut().filter(|press| !press.announced).take_while(|press| is_over(&press.known))
        {
            press.announced = true;
            if self.unread.len() == UNREAD {
                self.unread.pop_front();
            }
            let Report { digit, ticks, clock_hz, .. } = press.known;
            let duration = Duration::from_secs(ticks.into()) / clock_hz.max(1);
            self.unread.push_back(Dtmf { digit: digit.into(), duration });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Clone)]
    struct Sent {
        sequence: u16,
        timestamp: u32,
        marker: bool,
        payload: Vec<u8>,
    }

    fn event(code: u8, ended: bool, ticks: u16) -> Vec<u8> {
        [[code, u8::from(ended) << 7 | 10], ticks.to_be_bytes()].concat()
    }

    /// 100 ms in seven packets, of which the last three are the end.
    fn press(code: u8, sequence: u16, timestamp: u32) -> Vec<Sent> {
        let packet = |k: u16| Sent {
            sequence: sequence.wrapping_add(k),
            timestamp,
            marker: k == 1,
            payload: event(code, k >= 5, 160 * k.min(5)),
        };
        (1..=7).map(packet).collect()
    }

    fn heard(packets: &[Sent]) -> Vec<(char, u128)> {
        let mut tracker = EventTracker::default();
        let mut now = Duration::ZERO;
        for sent in packets {
            now += Duration::from_millis(20);
            let packet = Packet::new(101, sent.sequence, sent.timestamp, 1, &sent.payload);
            tracker.push(&Packet { marker: sent.marker, ..packet }, 8000, now).unwrap();
        }
        tracker.expire(now + PATIENCE);
        assert!(tracker.is_idle());
        std::iter::from_fn(|| tracker.next()).map(|dtmf| (dtmf.digit, dtmf.duration.as_millis())).collect()
    }

    #[test]
    fn a_digit_pressed_twice_is_heard_twice_whatever_is_lost() {
        let all = [press(5, 65530, u32::MAX - 500), press(5, 1, 700)].concat();
        for kept in (0..1u32 << 14).filter(|kept| kept & 0x7f != 0 && kept >> 7 != 0) {
            let packets: Vec<_> = (0..14).filter(|k| kept >> k & 1 == 1).map(|k| all[k].clone()).collect();
            let longest = |bits: u32| 20 * u128::from((bits.ilog2() + 1).min(5));
            assert_eq!(heard(&packets), [('5', longest(kept & 0x7f)), ('5', longest(kept >> 7))], "{kept:014b}");
        }
    }

    #[test]
    fn repeats_in_any_order_add_no_digit() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let once = [press(1, 0, 0), press(1, 7, 1200), press(11, 14, 2400)].concat();
            let mut packets = [once.clone(), once].concat();
            random.shuffle(&mut packets[..21]);
            let mut digits = heard(&packets);
            digits.sort_unstable();
            assert_eq!(digits, [('#', 100), ('1', 100), ('1', 100)]);
        }
    }

    #[test]
    fn a_digit_waits_for_the_end_of_the_one_before() {
        let (first, second) = (press(1, 0, 0), press(2, 7, 1200));
        assert_eq!(heard(&[&first[..2], &second, &first[2..]].concat()), [('1', 100), ('2', 100)]);
    }

    #[test]
    fn segments_of_a_long_press_add_up_even_if_a_join_is_lost() {
        let part = |sequence, timestamp, ended, ticks| Sent {
            sequence,
            timestamp,
            marker: sequence == 0,
            payload: event(9, ended, ticks),
        };
        let packets = [
            part(0, 0, false, 65_000),
            part(2, 0xffff, false, 0xffff),
            part(3, 0x1fffe, true, 28_930),
            part(1, 0, false, 0xffff),
        ];
        assert_eq!(heard(&packets), [('9', 20_000)]);
    }

    #[test]
    fn senders_that_freeze_or_advance_the_timestamp_are_understood() {
        assert_eq!(heard(&[press(3, 0, 0), press(3, 7, 0)].concat()), [('3', 100); 2]);
        let mut advancing = press(3, 0, 0);
        advancing.iter_mut().zip(0..).for_each(|(sent, k)| sent.timestamp = 160 * k.min(4));
        assert_eq!(heard(&advancing), [('3', 100)]);
    }

    #[test]
    fn packed_events_are_all_heard_but_filler_and_tones_are_not() {
        let payload = [event(1, true, 400), event(32, true, 400), event(10, true, 800), vec![0; 4]].concat();
        assert_eq!(heard(&[Sent { sequence: 0, timestamp: 0, marker: true, payload }]), [('1', 50), ('*', 100)]);
    }

    #[test]
    fn a_flood_of_unread_presses_keeps_the_newest() {
        let packets: Vec<_> = (0..200).map(|k| press((k % 10) as u8, 7 * k, 1200 * u32::from(k)).remove(0)).collect();
        let digits = heard(&packets);
        assert_eq!((digits.len(), digits[UNREAD - 1]), (UNREAD, ('9', 20)));
    }
}
