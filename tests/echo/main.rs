//! Echo suppression: alone, in the receiver, and from the command line.

#[cfg(feature = "cli")]
mod command;
#[path = "../common/mod.rs"]
mod common;
mod live;
#[cfg(feature = "cli")]
mod offline;
mod receiver;
mod scene;

use std::ops::Range;
use std::time::Duration;

const RATE_HZ: u32 = 8000;
const SECOND: usize = RATE_HZ as usize;

fn seconds(audio: &[f32], range: Range<usize>) -> &[f32] {
    &audio[range.start * SECOND..range.end * SECOND]
}

fn drop_db(before: &[f32], after: &[f32]) -> f32 {
    let energy = |audio: &[f32]| audio.iter().map(|sample| sample * sample).sum::<f32>();
    10.0 * (energy(before) / energy(after)).log10()
}

/// How much nearer to the far talker `cleaned` is than `received`.
fn gain_db(far: &[f32], received: &[f32], cleaned: &[f32]) -> f32 {
    let error = |audio: &[f32]| audio.iter().zip(far).map(|(a, b)| a - b).collect::<Vec<_>>();
    drop_db(&error(received), &error(cleaned))
}

/// `before` up to that second, and `after` from then on.
fn switch(before: &[f32], second: usize, after: &[f32]) -> Vec<f32> {
    [&before[..second * SECOND], &after[second * SECOND..]].concat()
}

#[track_caller]
fn assert_above(value_db: f32, least_db: f32) {
    assert!(value_db > least_db, "{value_db} dB is not above {least_db}");
}

#[track_caller]
fn assert_delay(found: Option<Duration>, true_ms: usize) {
    assert!(found.is_some_and(|found| found.as_millis().abs_diff(true_ms as u128) <= 24), "{found:?} for {true_ms} ms");
}
