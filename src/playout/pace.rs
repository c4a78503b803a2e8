//! Steers the delay while audio plays: in pauses first, and by whole periods of speech when it has to.

use super::player::{Player, Scene};
use crate::time::{MS, SECOND, duration, frames_to_ns, ns_to_frames};

/// The most that is cut from a pause for each block played, and the most added to one.
const QUIET_CUT_NS: i64 = 40 * MS;
const QUIET_INSERT_NS: i64 = 20 * MS;
/// Enough to compare the longest period with the next.
const SEARCH_NS: i64 = 30 * MS;
/// Speech is left alone until the delay is this far over its goal, or this far under.
const SPEECH_EXCESS_NS: i64 = 60 * MS;
const SPEECH_DEFICIT_NS: i64 = 15 * MS;
/// After this long without a pause to use, as in music, even a small error is worth a splice.
const PAUSE_PATIENCE_NS: i64 = 3 * SECOND;

#[derive(Debug, Default)]
pub(super) struct Pace {
    /// Audio to be played untouched before the next splice.
    rest_ns: i64,
    /// How long the delay has been off its goal with nothing done about it.
    off_goal_ns: i64,
}

impl Pace {
    pub(super) fn played(&mut self, ns: i64) {
        self.rest_ns = (self.rest_ns - ns).max(0);
        self.off_goal_ns += ns;
    }
}

impl Player {
    pub(super) fn keep_pace(&mut self, scene: &mut Scene) {
        let error_ns = scene.play_ns - self.cursor_ns(scene.formats) - scene.goal.offset_ns;
        if (-scene.goal.slack_ns.0..=scene.goal.slack_ns.1).contains(&error_ns) {
            self.pace.off_goal_ns = 0;
            return;
        }
        if self.pace.rest_ns > 0 {
            return;
        }
        let (lengthen, size_ns) = (error_ns < 0, error_ns.abs());
        let rate_hz = scene.formats.voices[self.voice].rate_hz;
        let frames_in = |ns| ns_to_frames(ns, rate_hz);
        let quiet_ns = size_ns.min(if lengthen { QUIET_INSERT_NS } else { QUIET_CUT_NS });
        if !lengthen {
            self.decode_ahead(scene, frames_in((quiet_ns + 10 * MS).max(SEARCH_NS)));
        }
        let voice = &mut scene.formats.voices[self.voice];
        let quiet_span_ns =
            [quiet_ns, quiet_ns.min(10 * MS)].into_iter().find(|&ns| voice.is_quiet(frames_in(ns + 5 * MS)));

        let threshold_ns = if lengthen { SPEECH_DEFICIT_NS } else { SPEECH_EXCESS_NS };
        let waited = self.pace.off_goal_ns as f32 / PAUSE_PATIENCE_NS as f32;
        let pressing = size_ns > threshold_ns && (lengthen || !scene.goal.patient);
        if quiet_span_ns.is_none() && !pressing && waited < 1.0 {
            return;
        }
        // A period may overshoot the goal upwards, which is safe, but never downwards.
        let most_ns = quiet_span_ns.unwrap_or(if lengthen { SEARCH_NS } else { size_ns });
        let Some(splice) = voice.find_splice(lengthen, frames_in(most_ns), quiet_span_ns.is_some()) else { return };
        let urgency = (size_ns as f32 / (400 * MS) as f32).min(1.0);
        let needed_similarity = (0.95 - 0.2 * urgency - 0.1 * (waited - 1.0).max(0.0)).max(0.3);
        if quiet_span_ns.is_none() && splice.similarity < needed_similarity {
            return;
        }
        voice.splice(splice);
        let spliced_ns = frames_to_ns(splice.frames, rate_hz);
        let audio = &mut scene.backlog.stats.audio;
        *(if lengthen { &mut audio.inserted } else { &mut audio.removed }) += duration(spliced_ns);
        self.pace.rest_ns = match quiet_span_ns {
            Some(_) if lengthen => spliced_ns + 10 * MS,
            Some(_) => 0,
            // The tempo changes by a tenth, and by up to a third when far behind.
            None => (spliced_ns as f32 / (0.1 + 0.25 * urgency)) as i64,
        };
        self.pace.off_goal_ns = self.pace.off_goal_ns.min(if quiet_span_ns.is_some() { 0 } else { PAUSE_PATIENCE_NS });
    }
}
