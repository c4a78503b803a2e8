//! Why the call sounded as it did, in plain words.

use rtp_playout::stats::Stats;

use super::recorder::{Recorder, TICK_MS};
use super::time_label;
use crate::summary::counted;

/// ITU-T G.114 finds conversation to suffer above 150 ms in all, of which we see only a part.
const NOTICEABLE_DELAY_MS: f32 = 150.0;
const SEVERE_DELAY_MS: f32 = 400.0;
/// Concealment can hide a gap shorter than a syllable.
const NOTICEABLE_GAP_MS: f32 = 80.0;
const SEVERE_GAP_MS: f32 = 500.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Grade {
    Good,
    Fair,
    Poor,
}

pub(super) struct Verdict {
    pub(super) grade: Grade,
    pub(super) headline: String,
    pub(super) findings: Vec<String>,
}

fn grade(value: f32, noticeable: f32, severe: f32) -> Grade {
    [Grade::Good, Grade::Fair, Grade::Poor][usize::from(value >= noticeable) + usize::from(value >= severe)]
}

pub(super) fn judge(call: &Recorder, stats: &Stats) -> Verdict {
    let Stats { packets, audio, .. } = stats;
    let concealed_s = audio.concealed().as_secs_f32();
    let concealed_percent =
        100.0 * concealed_s / (concealed_s + (audio.decoded + audio.recovered).as_secs_f32()).max(1e-3);
    let (gap_ms, gap_tick) = longest_gap(call);
    let delay_ms = usual_high(call.ticks.iter().map(|tick| tick.playout_delay_ms));
    let gaps = grade(concealed_percent, 1.0, 5.0).max(grade(gap_ms, NOTICEABLE_GAP_MS, SEVERE_GAP_MS));
    let delay = grade(delay_ms, NOTICEABLE_DELAY_MS, SEVERE_DELAY_MS);

    let unreadable = packets.refused_payload_type + packets.refused_bad_payload + packets.refused_over_limit;
    let causes = [
        (packets.lost, "the network lost packets"),
        (packets.late, "packets came too late to play"),
        (unreadable, "packets could not be decoded"),
    ];
    let cause = causes.into_iter().filter(|cause| cause.0 > 0).max_by_key(|cause| cause.0);
    let cause = cause.map_or("the stream stalled", |cause| cause.1);
    let lag = if delay == Grade::Good { "" } else { " It also lagged." };
    let headline = match (gaps, delay) {
        _ if packets.played == 0 => "This stream had no audio to play.".into(),
        (Grade::Poor, _) => format!("This call broke up, mainly because {cause}.{lag}"),
        (Grade::Fair, _) => format!("This call had gaps that may be heard, mainly because {cause}.{lag}"),
        (Grade::Good, Grade::Good) => "The network did this call little or no harm.".into(),
        (Grade::Good, _) => "This call's audio was nearly whole, but it lagged.".into(),
    };

    let mut findings = packet_findings(call, stats, unreadable);
    if gap_ms > 0.0 {
        let at = time_label(gap_tick);
        findings.push(format!(
            "{concealed_percent:.1}% of the audio had to be made up. The longest gap was {gap_ms:.0} ms, at {at}."
        ));
    }
    if delay != Grade::Good {
        let path_ms = usual_high(call.arrivals.iter().map(|arrival| arrival.delay_ms));
        findings.push(format!(
            "Audio played up to {delay_ms:.0} ms behind the fastest packet, and the network held packets up by as much \
             as {path_ms:.0} ms (95th percentiles). With such a delay, people talk over each other."
        ));
    }
    if gaps.max(delay) == Grade::Good {
        findings.push(
            "If it sounded bad, look elsewhere: at the microphone, the codec, echo, or the path after this point."
                .into(),
        );
    }
    Verdict { grade: gaps.max(delay), headline, findings }
}

fn packet_findings(call: &Recorder, stats: &Stats, unreadable: u64) -> Vec<String> {
    let Stats { packets, source, delay, pattern, .. } = stats;
    let slow_ms = call.arrivals.iter().filter(|arrival| arrival.is_late).map(|late| late.delay_ms).fold(0.0, f32::max);
    let cure = if delay.adaptive { "A higher --min-delay" } else { "A longer --fixed-delay" };
    let findings = [
        (packets.lost, "packet", format!("never arrived ({:.1}%).", packets.loss_rate() * 100.0)),
        (
            packets.late,
            "packet",
            format!("came too late, held up by as much as {slow_ms:.0} ms. {cure} trades such gaps for delay."),
        ),
        (
            if pattern.longest_run() > 2 { pattern.longest_run() } else { 0 },
            "packet",
            "went missing in a row, at worst.".into(),
        ),
        (packets.recovered, "missing packet", "could be recovered from redundant data.".into()),
        (packets.discarded, "packet", "had to be skipped to catch up.".into()),
        (unreadable, "packet", "could not be decoded. Check --map or --sdp.".into()),
        (source.changes + source.discontinuities, "time", "the sender changed, or restarted its numbering.".into()),
    ];
    findings
        .into_iter()
        .filter(|finding| finding.0 > 0)
        .map(|(count, noun, rest)| format!("{} {rest}", counted(count, noun)))
        .collect()
}

/// Its length in milliseconds, and its first tick.
fn longest_gap(call: &Recorder) -> (f32, usize) {
    let (mut longest, mut length_ms) = ((0.0, 0), 0.0);
    for (index, tick) in call.ticks.iter().enumerate() {
        length_ms = if tick.concealed_ms > 0.0 { length_ms + tick.concealed_ms } else { 0.0 };
        if length_ms > longest.0 {
            longest = (length_ms, index.saturating_sub((length_ms / TICK_MS) as usize));
        }
    }
    longest
}

/// The 95th percentile, or zero.
fn usual_high(values: impl Iterator<Item = f32>) -> f32 {
    let mut values: Vec<f32> = values.filter(|value| value.is_finite()).collect();
    let rank = values.len() * 95 / 100;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(rank, f32::total_cmp).1 }
}
