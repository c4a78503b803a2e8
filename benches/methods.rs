//! What each concealment method costs at 20% loss, through the public `JitterBuffer`.
//!
//! `cargo bench --bench methods [-- WORD...]` runs the rows whose names have all the words. It fails if a row is over
//! a limit.

mod common;

use std::alloc::System;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use common::{METHODS, PACKET_MS, Stream, encode};
use rtp_playout::Delay;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// The format, and the output's rate and channels.
const CODECS: &[(&str, u32, usize)] = &[
    ("pcmu/8000", 8000, 1),
    ("l16/16000", 16_000, 1),
    #[cfg(feature = "amr-wb")]
    ("amr-wb/16000", 16_000, 1),
    #[cfg(feature = "opus")]
    ("opus/48000/2", 48_000, 1),
    ("l16/48000/2", 48_000, 2),
];
/// With no look-ahead every gap might be a long one, and with some every gap has two edges to analyse.
const DELAYS_MS: [u64; 2] = [0, 100];
const LOSS: f32 = 0.2;
const MEASURED_PACKETS: usize = 3000;
/// Played without loss before `inpaint` is measured: enough to fill its store.
const FILLING_PACKETS: usize = 15_500;
/// A call plays the same every time, so each pull's best time leaves out what other processes took.
const ROUNDS: usize = 3;

const MAX_SHARE_OF_CORE: f64 = 0.03;
const MAX_PULL: Duration = Duration::from_millis(2);
/// For `auto` and `hmm`, at up to 16 kHz.
const MAX_WIDEBAND_PULL: Duration = Duration::from_millis(1);

struct Cost {
    pulls: Vec<Duration>,
    pushing: Duration,
    bytes: usize,
    /// Allocations, reallocations and frees inside `pull`.
    heap_calls: usize,
}

fn play(stream: &Stream, method: &str, delay_ms: u64) -> Cost {
    let clean_packets = if method == "inpaint" { FILLING_PACKETS } else { 1 };
    let pulls = Vec::with_capacity(2 * MEASURED_PACKETS);
    let mut cost = Cost { pulls, pushing: Duration::ZERO, bytes: 0, heap_calls: 0 };
    let mut block = stream.block();
    let mut random = fastrand::Rng::with_seed(2);

    let whole = Region::new(ALLOCATOR);
    let builder = stream.receiver(method).delay(Delay::fixed(Duration::from_millis(delay_ms)));
    let mut buffer = builder.build().expect("valid settings");
    for index in 0..clean_packets + MEASURED_PACKETS {
        let (now, measured) = (Duration::from_millis(index as u64) * PACKET_MS, index >= clean_packets);
        if !measured || random.f32() >= LOSS {
            let started = Instant::now();
            buffer.push_packet(stream.packet(index), now).expect("a valid packet");
            cost.pushing += if measured { started.elapsed() } else { Duration::ZERO };
        }
        for now in [now, now + Duration::from_millis(10)] {
            let (region, started) = (Region::new(ALLOCATOR), Instant::now());
            buffer.pull(&mut block, now);
            let (taken, heap) = (started.elapsed(), region.change());
            cost.pulls.extend(measured.then_some(taken));
            cost.heap_calls += heap.allocations + heap.reallocations + heap.deallocations;
        }
    }
    assert!(buffer.stats().audio.gaps > 400, "the loss was concealed");
    cost.bytes = whole.change().bytes_allocated - whole.change().bytes_deallocated;
    cost
}

/// Prints a row, and returns whether it is within the limits.
fn report(name: &str, stream: &Stream, method: &str, delay_ms: u64) -> bool {
    let mut best = play(stream, method, delay_ms);
    for _ in 1..ROUNDS {
        let round = play(stream, method, delay_ms);
        best.pulls.iter_mut().zip(round.pulls).for_each(|(best, taken)| *best = taken.min(*best));
        best.pushing = best.pushing.min(round.pushing);
        // The first stream of a method also loads the model that all of them share.
        best.bytes = best.bytes.min(round.bytes);
    }
    let Cost { mut pulls, pushing, bytes, heap_calls } = best;
    pulls.sort();
    let played = Duration::from_millis(10 * pulls.len() as u64);
    let share = (pulls.iter().sum::<Duration>() + pushing).div_duration_f64(played);
    let slow_pull = pulls[pulls.len() * 999 / 1000];
    let max_bytes = if method == "inpaint" { 16_000_000 } else { 1_000_000 };
    let is_strict = matches!(method, "auto" | "hmm") && stream.block().len() <= 160;
    let max_pull = if is_strict { MAX_WIDEBAND_PULL } else { MAX_PULL };
    let within = share < MAX_SHARE_OF_CORE && slow_pull <= max_pull && bytes < max_bytes && heap_calls == 0;
    let (percent, micros, verdict) = (100.0 * share, slow_pull.as_micros(), if within { "" } else { "  OVER" });
    println!("{name:30}{percent:>9.2}%{micros:>10} µs{:>9} kB{heap_calls:>14}{verdict}", bytes / 1000);
    within
}

fn main() -> ExitCode {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    println!(
        "{:30}{:>10}{:>13}{:>12}{:>14}",
        "method, codec, delay", "of a core", "99.9% pull", "memory", "heap in pull"
    );
    let mut within = true;
    for &codec in CODECS {
        let mut stream = None;
        for (method, delay_ms) in METHODS.into_iter().flat_map(|method| DELAYS_MS.map(|delay_ms| (method, delay_ms))) {
            let name = format!("{method} {} @{delay_ms}", codec.0);
            let applies = method != "isf-hmm" || codec.0.starts_with("amr-wb");
            if applies && words.iter().all(|word| name.contains(word)) {
                within &=
                    report(&name, stream.get_or_insert_with(|| encode(codec, MEASURED_PACKETS)), method, delay_ms);
            }
        }
    }
    if within { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
