//! The `pull` side: decides what each stretch of output is, and has a voice make it.

use super::backlog::Backlog;
use super::formats::Formats;
use super::gap::OpenGap;
use super::pace::Pace;
use crate::delay::Goal;
use crate::rtp::timeline::GRID_TOLERANCE_NS;
use crate::store::{Content, Entry};
use crate::time::{MS, duration, frames_to_ns};

/// If the first pull finds audio that has waited this much longer than it should, all that is overdue is dropped.
const LATE_START_NS: i64 = 100 * MS;

/// Everything that one step of playout works on.
pub(super) struct Scene<'a> {
    pub(super) formats: &'a mut Formats,
    pub(super) backlog: &'a mut Backlog,
    pub(super) goal: Goal,
    /// When the next sample made will play.
    pub(super) play_ns: i64,
    pub(super) in_event: bool,
}

pub(super) struct Player {
    pub(super) voice: usize,
    /// The entry decoded last, whose end is the end of the audio ahead.
    pub(super) last: Entry,
    pub(super) gap: Option<OpenGap>,
    pub(super) pace: Pace,
    /// Output made since the last gap began.
    pub(super) since_gap_ns: i64,
}

impl Player {
    /// Starts at the first entry if its time has come, within `tolerance_ns`. Otherwise says how long is left.
    pub(super) fn start(scene: &mut Scene, tolerance_ns: i64) -> Result<Self, Option<i64>> {
        let mut allowed_ns = LATE_START_NS;
        loop {
            let first = scene.backlog.store.front().ok_or(None)?;
            let wait_ns = first.start_ns + scene.goal.offset_ns - scene.play_ns;
            if wait_ns > tolerance_ns {
                return Err(Some(wait_ns));
            }
            let overdue_ns = (-wait_ns).min(scene.play_ns - first.arrival_ns);
            let is_last = scene.backlog.store.get(1).is_none();
            if let Some(voice) =
                scene.formats.voice_of(first.payload_type).filter(|_| overdue_ns < allowed_ns || is_last)
            {
                let last = Entry { duration_ns: 0, sequence: first.sequence - 1, starts_pause: false, ..first };
                return Ok(Self { voice, last, gap: None, pace: Pace::default(), since_gap_ns: i64::MAX / 2 });
            }
            scene.backlog.pass_front();
            scene.backlog.count_unplayed(&first, false);
            allowed_ns = first.duration_ns.max(1).into();
        }
    }

    /// The media time of the next sample to be made.
    pub(super) fn cursor_ns(&self, formats: &Formats) -> i64 {
        let voice = &formats.voices[self.voice];
        let ahead_ns = || frames_to_ns(voice.ahead_frames(), voice.rate_hz);
        self.gap.as_ref().map_or_else(|| self.last.end_ns() - ahead_ns(), OpenGap::cursor_ns)
    }

    /// Makes up to 10 ms in the current voice, and returns how long that is. It is nothing only if the step changed
    /// voice, closed a gap or used up a packet.
    pub(super) fn step(&mut self, scene: &mut Scene) -> i64 {
        let made_ns = if self.gap.is_some() { self.step_in_gap(scene) } else { self.step_in_audio(scene) };
        self.since_gap_ns = self.since_gap_ns.saturating_add(made_ns);
        made_ns
    }

    fn step_in_audio(&mut self, scene: &mut Scene) -> i64 {
        if scene.formats.voices[self.voice].ahead_frames() == 0 {
            let is_stale = |entry: &Entry| scene.play_ns - entry.start_ns > scene.goal.stale_limit_ns;
            let next = scene.backlog.store.front().filter(|next| self.is_followed_by(next) && !is_stale(next));
            let Some(next) = next else {
                self.open_gap(scene);
                return self.step_in_gap(scene);
            };
            if self.switch_voice(&next, scene) || !self.decode_front(scene) {
                return 0;
            }
        }
        self.keep_pace(scene);
        let voice = &mut scene.formats.voices[self.voice];
        let made_ns = frames_to_ns(voice.play(), voice.rate_hz);
        self.pace.played(made_ns);
        made_ns
    }

    pub(super) fn is_followed_by(&self, next: &Entry) -> bool {
        adjoins(&self.last, next)
    }

    /// Returns whether this entry needed another voice.
    pub(super) fn switch_voice(&mut self, entry: &Entry, scene: &mut Scene) -> bool {
        let Some(voice) = scene.formats.voice_of(entry.payload_type).filter(|&voice| voice != self.voice) else {
            return false;
        };
        self.voice = voice;
        scene.formats.voices[voice].rewind();
        true
    }

    /// Decodes entries that follow on until this many frames are ahead. Stand-ins are left for as long as
    /// possible, since the real packet may yet come.
    pub(super) fn decode_ahead(&mut self, scene: &mut Scene, frames: usize) {
        while scene.formats.voices[self.voice].ahead_frames() < frames
            && let Some(next) = scene.backlog.store.front()
            && next.content.is_packet()
            && self.is_followed_by(&next)
            && self.can_queue(&next, scene.formats)
            && self.decode_front(scene)
        {}
    }

    pub(super) fn can_queue(&self, entry: &Entry, formats: &Formats) -> bool {
        formats.voice_of(entry.payload_type) == Some(self.voice)
            && formats.voices[self.voice].has_room_for(entry.frames as usize)
    }

    /// Moves the first entry's audio into its voice. One that fails to decode is counted, and leaves a gap.
    pub(super) fn decode_front(&mut self, scene: &mut Scene) -> bool {
        let Some((entry, payload)) = scene.backlog.store.get(0) else { return false };
        if entry.generation != self.last.generation {
            scene.formats.forget_source();
            self.last.generation = entry.generation;
        }
        let voice = &scene.formats.voices[self.voice];
        let starts_ns = scene.play_ns + frames_to_ns(voice.ahead_frames(), voice.rate_hz);
        let decoded = decode(&entry, payload, scene.formats);
        scene.backlog.pass_front();
        let stats = &mut scene.backlog.stats;
        let length = duration(entry.duration_ns.into());
        match (decoded, entry.content.is_packet()) {
            (true, true) => {
                stats.packets.played += 1;
                stats.audio.decoded += length;
                let seconds = f64::from(entry.duration_ns) * 1e-9;
                stats.delay.emitted += length;
                stats.delay.waited_sum += seconds * (starts_ns - entry.arrival_ns).max(0) as f64 * 1e-9;
                stats.delay.target_sum += seconds * (scene.goal.offset_ns - scene.goal.floor_ns).max(0) as f64 * 1e-9;
            }
            (true, false) => {
                stats.packets.recovered += 1;
                stats.audio.recovered += length;
            }
            (false, true) => {
                stats.packets.refused_bad_payload += 1;
                scene.backlog.ledger.set_unplayed(entry.sequence);
            }
            (false, false) => {}
        }
        if decoded {
            self.last = entry;
        }
        decoded
    }
}

/// Whether `next` is audio that starts where `last` ends.
pub(super) fn adjoins(last: &Entry, next: &Entry) -> bool {
    // The smaller tolerance is under half a sample at any rate.
    let tolerance_ns = if next.sequence == last.sequence + 1 { GRID_TOLERANCE_NS } else { 2000 };
    next.content != Content::Noise && (next.start_ns - last.end_ns()).abs() <= tolerance_ns
}

/// Decodes an entry into the audio ahead of its voice, which must have room.
pub(super) fn decode(entry: &Entry, payload: &[u8], formats: &mut Formats) -> bool {
    let Some((decoder, voice, pcm)) = formats.chain(entry.payload_type) else { return false };
    let channels = decoder.channels();
    let Some(pcm) = pcm.get_mut(..entry.frames as usize * channels) else { return false };
    let outcome =
        if entry.content == Content::Fec { decoder.recover(payload, pcm) } else { decoder.decode(payload, pcm) };
    if outcome.is_ok() {
        voice.append(pcm, channels);
    }
    outcome.is_ok()
}
