//! Says before playing why packets cannot be played, and what would help.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use rtp_playout::ConfigError;
use rtp_playout::codec::PayloadFormat;

use super::selection::Selection;
use crate::options::built_in_codecs;
use crate::survey::{PayloadUse, Stream};
use crate::terminal::{complain, warn};

const MAX_WARNINGS: usize = 8;

/// Fails if next to nothing can be played, and warns if only a part can.
pub(super) fn check(
    selection: &Selection,
    mut install: impl FnMut(u8, &PayloadFormat) -> Result<(), ConfigError>,
) -> Result<()> {
    let mut problems = BTreeMap::<String, u64>::new();
    let (mut playable, mut unplayable) = (0, 0);
    for (stream, used) in selection.payloads() {
        let Some(problem) = problem(stream, used, &mut install) else {
            playable += if used.is_sound() { used.packets } else { 0 };
            continue;
        };
        unplayable += used.packets;
        *problems.entry(problem).or_default() += used.packets;
    }
    let truncated: u64 = selection.streams.values().map(|stream| stream.truncated_packets).sum();
    if truncated > 0 {
        unplayable += truncated;
        problems.insert(
            "the capture's snapshot length cut the packets short; capture with `tcpdump -s 0`".into(),
            truncated,
        );
    }
    let mut problems: Vec<_> = problems.into_iter().collect();
    problems.sort_by_key(|&(_, packets)| std::cmp::Reverse(packets));
    if playable * 20 < unplayable {
        bail!(problems.swap_remove(0).0);
    }
    for (problem, packets) in problems.iter().take(MAX_WARNINGS) {
        warn(format!("{packets} packets cannot be played: {problem}"));
    }
    if let Some((_, used)) = selection.payloads().find(|(_, used)| used.is_guessed) {
        let number = used.payload_type;
        complain(
            "note",
            format!("payload type {number} is unmapped, and taken for DTMF; --map {number}=... overrides that"),
        );
    }
    Ok(())
}

fn problem(
    stream: &Stream,
    used: &PayloadUse,
    install: &mut impl FnMut(u8, &PayloadFormat) -> Result<(), ConfigError>,
) -> Option<String> {
    let number = used.payload_type;
    let map = format!("--map {number}=NAME/CLOCK[/CHANNELS]");
    if used.empty_packets == used.packets {
        return None;
    }
    if stream.is_encrypted() {
        let ssrc = stream.ssrc;
        return Some(format!(
            "stream 0x{ssrc:08X} is encrypted (SRTP); decrypt the capture first, and then name its codec with --map"
        ));
    }
    let Some(format) = &used.format else {
        let hint = match used.apparent_clock_hz() {
            Some(48_000) => format!(" (its clock runs at 48000 Hz, so try --map {number}=opus/48000/2)"),
            Some(90_000) => " (its clock runs at 90000 Hz, so it is probably video)".into(),
            Some(clock_hz) => format!(" (its clock runs at {clock_hz} Hz)"),
            None => String::new(),
        };
        return Some(format!("payload type {number} has no codec; name one with {map} or --sdp FILE{hint}"));
    };
    Some(match install(number, format).err()? {
        ConfigError::UnknownCodec(name) if name == "g729" => {
            format!(
                "payload type {number} is G.729; build rtp-playout with `--features g729`, or correct it with {map}"
            )
        }
        ConfigError::UnknownCodec(name) => format!(
            "payload type {number} is {name:?}, which has no decoder ({} have); pick another stream with --ssrc, \
             or correct it with {map}",
            built_in_codecs()
        ),
        error => format!("payload type {number} is {error}; correct it with {map}"),
    })
}
