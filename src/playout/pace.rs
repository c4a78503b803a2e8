//! Steers the delay while audio plays: in pauses first, and by whole periods of speech when it has to.

use std::ops::RangeInclusive;

use super::player::{Player, Scene};
use crate::time::{MS, SECOND, duration, frames_to_ns, ns_to_frames};

/// The most that is cut from a pause for each block played, and the most added to one.
const QUIET_CUT_NS: i64 = 40 * MS;
const QUIET_INSERT_NS: i64 = 20 * MS;
/// Enough to compare the longest period with the next.
const SEARCH_NS: i64 = 30 * MS;
/// Even a pause is better left alone for an error this small, until it has lasted this long.
const TOLERABLE_NS: RangeInclusive<i64> = -10 * MS..=30 * MS;
const TOLERANCE_NS: i64 = 5 * SECOND;
/// Speech is spliced at once only outside this error.
const BEARABLE_NS: RangeInclusive<i64> = -100 * MS..=200 * MS;
/// Without a pause to use, as in music, it is also spliced once the error times its duration passes this, in s².
const PATIENCE_S2: f32 = 0.4;

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Effort {
    #[default]
    None,
    InPauses,
    InSpeech,
}

#[derive(Debug, Default)]
pub(super) struct Pace {
    /// Audio to be played untouched before the next splice.
    rest_ns: i64,
    /// How long the delay has been off its goal, since the last splice.
    off_goal_ns: i64,
    /// How long it is since a splice was first looked for and none would do.
    searching_ns: i64,
    /// Lasts until the error is mended, so that splices come together rather than all through the call.
    effort: Effort,
}

impl Pace {
    pub(super) fn played(&mut self, ns: i64) {
        self.rest_ns = (self.rest_ns - ns).max(0);
        self.off_goal_ns += ns;
    }

    fn effort_for(&self, error_ns: i64, scene: &Scene) -> Effort {
        let in_danger = scene.goal.offset_ns + error_ns < scene.goal.danger_ns;
        let unbearable = !BEARABLE_NS.contains(&error_ns) && (error_ns < 0 || !scene.goal.patient);
        let endured_s2 = (error_ns.abs() as f32 * 1e-9) * (self.off_goal_ns as f32 * 1e-9);
        if in_danger || unbearable || endured_s2 > PATIENCE_S2 * if scene.goal.patient { 20.0 } else { 1.0 } {
            Effort::InSpeech
        } else if !TOLERABLE_NS.contains(&error_ns) || self.off_goal_ns > TOLERANCE_NS {
            Effort::InPauses
        } else {
            Effort::None
        }
    }
}

impl Player {
    pub(super) fn keep_pace(&mut self, scene: &mut Scene) {
        let error_ns = scene.play_ns - self.cursor_ns(scene.formats) - scene.goal.offset_ns;
        if (-scene.goal.slack_ns.0..=scene.goal.slack_ns.1).contains(&error_ns) {
            self.pace = Pace { rest_ns: self.pace.rest_ns, ..Pace::default() };
            return;
        }
        self.pace.effort = self.pace.effort.max(self.pace.effort_for(error_ns, scene));
        if self.pace.effort == Effort::None || self.pace.rest_ns > 0 {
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
        let pause_ns = [quiet_ns, quiet_ns.min(10 * MS)].into_iter().find(|&ns| voice.is_quiet(frames_in(ns + 5 * MS)));
        if pause_ns.is_none() && self.pace.effort < Effort::InSpeech {
            return;
        }

        // A period may overshoot the goal upwards, which is safe, but never downwards.
        let most_ns = pause_ns.unwrap_or(if lengthen { SEARCH_NS } else { size_ns });
        let urgency = (size_ns as f32 / (400 * MS) as f32).min(1.0);
        let needed_similarity = (0.9 - 0.3 * urgency - 0.3 * self.pace.searching_ns as f32 * 1e-9).max(0.3);
        let splice = voice.find_splice(lengthen, frames_in(most_ns), pause_ns.is_some());
        let Some(splice) = splice.filter(|splice| pause_ns.is_some() || splice.similarity >= needed_similarity) else {
            self.pace.searching_ns += 10 * MS;
            return;
        };
        voice.splice(splice);
        let spliced_ns = frames_to_ns(splice.frames, rate_hz);
        let audio = &mut scene.backlog.stats.audio;
        *(if lengthen { &mut audio.inserted } else { &mut audio.removed }) += duration(spliced_ns);
        let mended = size_ns - spliced_ns < 15 * MS;
        self.pace = match pause_ns {
            Some(_) => {
                let rest_ns = if lengthen { spliced_ns + 10 * MS } else { 0 };
                Pace { rest_ns, effort: Effort::InPauses, ..Pace::default() }
            }
            // The tempo changes by a fifth, and by up to a half when far behind.
            None => {
                let rest_ns = (spliced_ns as f32 / (0.2 + 0.3 * urgency)) as i64;
                Pace { rest_ns, effort: if mended { Effort::InPauses } else { Effort::InSpeech }, ..Pace::default() }
            }
        };
    }
}
