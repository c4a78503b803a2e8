//! The `push` side: checks a packet, finds its place, and stores or counts it.

use super::backlog::Backlog;
use super::formats::{Formats, Role};
use super::throttle::Throttle;
use crate::codec::PayloadInfo;
use crate::delay::{Crossing, Estimator};
use crate::limits::{BACKLOG_MARGIN_NS, MAX_PAYLOAD_BYTES, MAX_REDUNDANT_BLOCKS};
use crate::rtp::payload::events::EventTracker;
use crate::rtp::payload::{noise, red};
use crate::rtp::probation::{Doubt, Probation};
use crate::rtp::timeline::{Fit, Header, Place, Timeline};
use crate::rtp::{Packet, PushError};
use crate::stats::Jitter;
use crate::store::{Content, Entry, Mark};
use crate::time::{MS, SECOND, duration, frames_to_ns};

/// A number that has been seen is plainly a duplicate only this soon; later it may be a restart.
const DUPLICATE_REACH_NS: i64 = 100 * MS;

pub(super) struct Intake {
    pub(super) timeline: Timeline,
    pub(super) probation: Probation,
    pub(super) estimator: Estimator,
    pub(super) events: EventTracker,
    pub(super) jitter: Jitter,
    /// One for other sources and one for ours, so that a flood from elsewhere costs the call nothing.
    throttles: [Throttle; 2],
    generation: u8,
    /// When the stream last moved on.
    alive_at_ns: i64,
    /// The start of RFC 3550's count: its sequence number on our line, and on the wire.
    first_numbers: (i64, u16),
    /// Whether the newest packet was a telephone event, which stands in for audio.
    pub(super) in_event: bool,
}

/// A packet's audio or comfort noise, checked and ready to place.
struct Media<'a> {
    header: Header,
    payload_type: u8,
    payload: &'a [u8],
    /// What an audio payload holds, and the rate that it decodes at.
    audio: Option<(PayloadInfo, u32)>,
}

impl Intake {
    pub(super) fn new(estimator: Estimator) -> Self {
        Self {
            timeline: Timeline::default(),
            probation: Probation::default(),
            estimator,
            events: EventTracker::default(),
            jitter: Jitter::default(),
            throttles: Default::default(),
            generation: 0,
            alive_at_ns: 0,
            first_numbers: (0, 0),
            in_event: false,
        }
    }

    pub(super) fn push(
        &mut self,
        packet: &Packet,
        arrival_ns: i64,
        formats: &mut Formats,
        backlog: &mut Backlog,
    ) -> Result<(), PushError> {
        backlog.stats.packets.received += 1;
        backlog.stats.packets.payload_bytes += packet.payload.len() as u64;
        let is_ours = backlog.stats.source.ssrc == Some(packet.ssrc);
        let admitted = self.throttles[usize::from(is_ours)].admits(arrival_ns);
        let outcome =
            if admitted { self.route(packet, arrival_ns, formats, backlog) } else { Err(PushError::OverLimit) };
        if let Err(error) = outcome {
            backlog.stats.packets.count_refusal(error);
            // It did arrive, so it is not lost.
            if backlog.stats.source.ssrc == Some(packet.ssrc)
                && let Some(sequence) = self.timeline.number(packet.sequence)
                && backlog.ledger.get(sequence).is_none_or(Mark::is_missing)
            {
                let is_other_media = matches!(error, PushError::UnknownPayloadType(_));
                self.record(sequence, if is_other_media { Mark::NonAudio } else { Mark::Unplayed(0) }, backlog);
            }
        }
        outcome
    }

    fn route(
        &mut self,
        packet: &Packet,
        arrival_ns: i64,
        formats: &mut Formats,
        backlog: &mut Backlog,
    ) -> Result<(), PushError> {
        let ssrc = backlog.stats.source.ssrc;
        let Some(media) = self.open(packet, arrival_ns, formats, backlog)? else {
            self.take_non_audio(packet, arrival_ns, backlog);
            return Ok(());
        };
        let place = match ssrc {
            None => Some(self.restart(packet, &media.header, backlog)),
            Some(ssrc) if ssrc == packet.ssrc => self.timeline.place(&media.header),
            Some(_) => None,
        };
        let doubt = match place {
            None => Doubt::Foreign,
            Some(place) => match self.doubt_about(&media, place, backlog) {
                Some(doubt) => doubt,
                None => return self.take_media(packet, &media, place, formats, backlog),
            },
        };
        let (quiet_ns, packet_ns) = (arrival_ns - self.alive_at_ns, self.timeline.packet_ns());
        if self.probation.hold(packet, arrival_ns, doubt, quiet_ns, packet_ns) {
            self.take_over(formats, backlog);
        }
        Ok(())
    }

    /// Checks the payload. Telephone events are handled here, and like empty packets yield no media.
    fn open<'a>(
        &mut self,
        packet: &Packet<'a>,
        arrival_ns: i64,
        formats: &mut Formats,
        backlog: &Backlog,
    ) -> Result<Option<Media<'a>>, PushError> {
        if packet.payload.len() > MAX_PAYLOAD_BYTES {
            return Err(PushError::OverLimit);
        }
        let Packet { mut payload_type, mut payload, sequence, timestamp, marker, .. } = *packet;
        if !payload.is_empty() && formats.look_up(payload_type)?.0 == Role::Redundancy {
            let primary = red::blocks(payload)?.last().ok_or(PushError::BadPayload(payload_type))?;
            (payload_type, payload) = (primary.payload_type, primary.payload);
        }
        if payload.is_empty() {
            return Ok(None);
        }
        let (role, mut clock_hz) = formats.look_up(payload_type)?;
        let source = &backlog.stats.source;
        let audio = match role {
            Role::Audio => Some(formats.prepare(payload_type, payload)?),
            Role::Noise => {
                noise::parse(payload).ok_or(PushError::BadPayload(payload_type))?;
                // Senders use the static type at any clock rate.
                if source.clock_hz > 0 {
                    clock_hz = source.clock_hz;
                } else {
                    formats.make_ready(payload_type, 0).map_err(|_| PushError::UnknownPayloadType(payload_type))?;
                }
                None
            }
            Role::Events => {
                // SIPp and some gateways send events under an SSRC of their own, while the audio pauses.
                let is_paused = arrival_ns - self.alive_at_ns > self.timeline.packet_ns() * 3 / 2;
                if is_paused || source.ssrc.is_none_or(|ssrc| ssrc == packet.ssrc) {
                    self.events.push(&Packet { payload_type, payload, ..*packet }, clock_hz, duration(arrival_ns))?;
                    self.in_event = true;
                }
                return Ok(None);
            }
            Role::Redundancy => return Err(PushError::BadPayload(payload_type)),
        };
        if audio.is_some_and(|(info, _)| info.frames == 0) {
            return Ok(None);
        }
        let duration_ns = audio.map_or(0, |(info, rate_hz)| frames_to_ns(info.frames, rate_hz));
        let header = Header { sequence, timestamp, marker, clock_hz, duration_ns, arrival_ns };
        Ok(Some(Media { header, payload_type, payload, audio }))
    }

    fn take_non_audio(&mut self, packet: &Packet, arrival_ns: i64, backlog: &mut Backlog) {
        let packets = &mut backlog.stats.packets;
        let Some(ssrc) = backlog.stats.source.ssrc else { return packets.non_audio += 1 };
        let sequence = (ssrc == packet.ssrc).then(|| self.timeline.number(packet.sequence)).flatten();
        let Some(sequence) = sequence else { return packets.stray += 1 };
        let known = backlog.ledger.get(sequence).filter(|mark| !mark.is_missing());
        *(if known.is_some() { &mut packets.duplicated } else { &mut packets.non_audio }) += 1;
        packets.reordered += u64::from(known.is_none() && sequence < backlog.ledger.span().end);
        self.alive_at_ns = arrival_ns;
        self.record(sequence, known.unwrap_or(Mark::NonAudio), backlog);
    }

    /// Whether a packet that fits the line far behind its front could be a restart instead.
    fn doubt_about(&self, media: &Media, place: Place, backlog: &Backlog) -> Option<Doubt> {
        if place.start_ns > self.timeline.newest_start_ns() - DUPLICATE_REACH_NS {
            return None;
        }
        match backlog.ledger.get(place.sequence) {
            Some(Mark::Missing | Mark::Requested) => None,
            Some(Mark::Audio(known) | Mark::Unplayed(known)) if known == digest(media.payload) => Some(Doubt::Copy),
            None if place.start_ns >= backlog.closed_ns => None,
            _ => Some(Doubt::Reused),
        }
    }

    fn take_over(&mut self, formats: &mut Formats, backlog: &mut Backlog) {
        let mut probation = std::mem::take(&mut self.probation);
        let mut restarted = false;
        probation.release(|packet, arrival_ns| {
            let Ok(Some(media)) = self.open(&packet, arrival_ns, formats, backlog) else {
                return backlog.stats.packets.stray += 1;
            };
            let first = !std::mem::replace(&mut restarted, true);
            let place = if first {
                Some(self.restart(&packet, &media.header, backlog))
            } else {
                self.timeline.place(&media.header)
            };
            match place.map(|place| self.take_media(&packet, &media, place, formats, backlog)) {
                Some(Ok(())) => {}
                Some(Err(error)) => backlog.stats.packets.count_refusal(error),
                None => backlog.stats.packets.stray += 1,
            }
        });
        self.probation = probation;
    }

    fn restart(&mut self, packet: &Packet, header: &Header, backlog: &mut Backlog) -> Place {
        let source = &mut backlog.stats.source;
        match source.ssrc.replace(packet.ssrc) {
            Some(ssrc) if ssrc == packet.ssrc => source.discontinuities += 1,
            Some(_) => {
                source.changes += 1;
                self.generation = self.generation.wrapping_add(1);
                self.events.source_changed();
            }
            None => {}
        }
        self.jitter.rebase();
        let place = self.timeline.restart(header);
        (self.first_numbers, source.rfc3550_received) = ((place.sequence, packet.sequence), 0);
        Place { fit: Fit::Plain, ..place }
    }

    /// Enters a number in the ledger and in RFC 3550's counts.
    fn record(&mut self, sequence: i64, mark: Mark, backlog: &mut Backlog) {
        backlog.ledger.set(sequence, mark);
        let (source, (first, first_on_wire)) = (&mut backlog.stats.source, self.first_numbers);
        let advanced = backlog.ledger.span().end - 1 - first;
        source.rfc3550_received += 1;
        source.rfc3550_expected = (advanced + 1).max(0) as u64;
        source.highest_sequence = (i64::from(first_on_wire) + advanced) as u32;
    }

    fn take_media(
        &mut self,
        packet: &Packet,
        media: &Media,
        place: Place,
        formats: &mut Formats,
        backlog: &mut Backlog,
    ) -> Result<(), PushError> {
        let Header { arrival_ns, duration_ns, timestamp, .. } = media.header;
        let info = media.audio.map_or(PayloadInfo::audio(0), |(info, _)| info);
        let entry = Entry {
            start_ns: place.start_ns,
            arrival_ns,
            sequence: place.sequence,
            duration_ns: duration_ns as i32,
            frames: info.frames as u32,
            timestamp,
            content: if media.audio.is_some() { Content::Audio } else { Content::Noise },
            payload_type: media.payload_type,
            starts_pause: info.starts_pause,
            generation: self.generation,
        };
        backlog.stats.source.discontinuities += u64::from(matches!(place.fit, Fit::Retimed | Fit::Renumbered));
        if matches!(place.fit, Fit::Renumbered | Fit::Restored) && self.wire_numbering_moved(place, packet.sequence) {
            (self.first_numbers, backlog.stats.source.rfc3550_received) = ((place.sequence, packet.sequence), 0);
        }

        let mark = backlog.ledger.get(place.sequence);
        let seen = mark.filter(|mark| !mark.is_missing());
        let is_past = entry.start_ns + duration_ns / 2 < backlog.closed_ns;
        let twin = backlog.store.twin_of(&entry);
        let has_twin = twin.is_some_and(|(_, twin)| twin.content.is_packet());
        if has_twin && place.fit != Fit::Restored || is_past && seen.is_some() {
            backlog.stats.packets.duplicated += 1;
            self.record(place.sequence, seen.unwrap_or(Mark::NonAudio), backlog);
            return Ok(());
        }

        let overtaken = place.sequence < backlog.ledger.span().end;
        let follows_loss =
            !overtaken && place.sequence > backlog.ledger.span().end && !backlog.ledger.span().is_empty();
        let retransmitted = packet.retransmitted || mark == Some(Mark::Requested);
        backlog.stats.packets.reordered += u64::from(overtaken && seen.is_none() && !retransmitted);
        backlog.stats.packets.retransmitted += u64::from(retransmitted);
        self.record(place.sequence, Mark::Audio(digest(media.payload)), backlog);
        if !retransmitted {
            let (transit_ns, has_fec) =
                (arrival_ns - place.start_ns, info.fec_frames > 0 || media.payload_type != packet.payload_type);
            self.jitter.update(transit_ns);
            self.estimator.observe(&Crossing { arrival_ns, transit_ns, duration_ns, overtaken, follows_loss, has_fec });
        }
        if !overtaken {
            self.note_progress(media, backlog);
        }
        if is_past {
            backlog.count_unplayed(&entry, true);
            return Ok(());
        }
        if let Some((index, _)) = twin {
            backlog.store.remove(index);
            backlog.stats.packets.stray += u64::from(has_twin);
        }
        self.store(entry, media.payload, backlog)?;
        self.store_stand_ins(packet, media, &entry, formats, backlog);
        Ok(())
    }

    fn wire_numbering_moved(&self, place: Place, on_wire: u16) -> bool {
        self.first_numbers.1.wrapping_add((place.sequence - self.first_numbers.0) as u16) != on_wire
    }

    fn note_progress(&mut self, media: &Media, backlog: &mut Backlog) {
        self.probation.stream_continued();
        (self.alive_at_ns, self.in_event) = (media.header.arrival_ns, false);
        if media.audio.is_some() {
            let source = &mut backlog.stats.source;
            (source.clock_hz, source.payload_type) = (media.header.clock_hz, Some(media.payload_type));
            source.packet_duration = duration(media.header.duration_ns);
        }
    }

    /// Stores an entry, and lets go of audio too far behind it ever to play.
    fn store(&self, entry: Entry, payload: &[u8], backlog: &mut Backlog) -> Result<(), PushError> {
        let stale_ns = entry.start_ns - self.estimator.setting().max_ns - BACKLOG_MARGIN_NS;
        let is_stale = |front: Entry| front.end_ns() < stale_ns && entry.arrival_ns >= front.arrival_ns;
        while backlog.store.front().is_some_and(is_stale)
            && let Some(front) = backlog.pass_front()
        {
            backlog.count_unplayed(&front, false);
        }
        if backlog.store.insert(entry, payload) {
            return Ok(());
        }
        backlog.ledger.set_unplayed(entry.sequence);
        Err(PushError::OverLimit)
    }

    /// Stores what this packet carries of earlier ones that are still missing.
    fn store_stand_ins(
        &self,
        packet: &Packet,
        media: &Media,
        entry: &Entry,
        formats: &mut Formats,
        backlog: &mut Backlog,
    ) {
        let mut offer = |content, back: i64, offset_ns: i64, (frames, rate_hz), payload_type, payload: &[u8]| {
            let stand_in = Entry {
                start_ns: entry.start_ns - offset_ns,
                sequence: entry.sequence - back,
                duration_ns: frames_to_ns(frames, rate_hz) as i32,
                frames: frames as u32,
                timestamp: entry.timestamp.wrapping_sub((offset_ns * i64::from(media.header.clock_hz) / SECOND) as u32),
                content,
                payload_type,
                starts_pause: false,
                ..*entry
            };
            let wanted = frames > 0 && backlog.ledger.get(stand_in.sequence).is_some_and(Mark::is_missing);
            let in_time = stand_in.start_ns + i64::from(stand_in.duration_ns) / 2 > backlog.closed_ns;
            if wanted && in_time && backlog.store.twin_of(&stand_in).is_none() {
                backlog.store.insert(stand_in, payload);
            }
        };
        if media.payload_type != packet.payload_type
            && let Ok(blocks) = red::blocks(packet.payload)
        {
            let surplus = blocks.clone().count().saturating_sub(MAX_REDUNDANT_BLOCKS + 1);
            for block in blocks.skip(surplus).filter(|block| block.timestamp_offset > 0) {
                if formats.look_up(block.payload_type) == Ok((Role::Audio, media.header.clock_hz))
                    && let Ok((info, rate_hz)) = formats.prepare(block.payload_type, block.payload)
                {
                    let offset_ns = frames_to_ns(block.timestamp_offset as usize, media.header.clock_hz);
                    let packet_ns = self.timeline.packet_ns();
                    let back = ((offset_ns + packet_ns / 2) / packet_ns).max(1);
                    offer(
                        Content::Redundant,
                        back,
                        offset_ns,
                        (info.frames, rate_hz),
                        block.payload_type,
                        block.payload,
                    );
                }
            }
        }
        if let Some((PayloadInfo { fec_frames: frames @ 1.., .. }, rate_hz)) = media.audio {
            offer(Content::Fec, 1, frames_to_ns(frames, rate_hz), (frames, rate_hz), media.payload_type, media.payload);
        }
    }
}

fn digest(payload: &[u8]) -> u8 {
    crc32fast::hash(payload) as u8
}
