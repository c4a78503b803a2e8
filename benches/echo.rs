//! Processor time and memory of the live echo suppressor in constant double talk. Fails if it is over its budget.

#[path = "../tests/echo/scene.rs"]
mod scene;

use std::alloc::System;
use std::time::{Duration, Instant};

use rtp_playout::echo::EchoSuppressor;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const SECONDS: usize = 20;
const PASSES: usize = 5;

fn main() {
    println!("rate Hz  channels  % of a core  worst 10 ms block, µs  memory, kB");
    for (rate_hz, channels) in [(8_000, 1), (16_000, 1), (48_000, 1), (48_000, 2)] {
        let (times, bytes) = measure(rate_hz, channels);
        let percent = 100.0 * times.iter().sum::<Duration>().as_secs_f64() / SECONDS as f64;
        let worst_us = times.iter().max().map_or(0, Duration::as_micros);
        println!("{rate_hz:7}  {channels:8}  {percent:11.2}  {worst_us:21}  {:10}", bytes / 1000);
        assert!(rate_hz != 16_000 || (percent < 2.0 && bytes < 2_000_000), "over 2% of a core or 2 MB at 16 kHz");
    }
}

/// Each block's least time over the passes, which leaves out other processes, and the bytes held.
fn measure(rate_hz: u32, channels: usize) -> (Vec<Duration>, usize) {
    let sent = scene::talker(1, SECONDS, rate_hz);
    let received = scene::mix(&scene::talker(2, SECONDS, rate_hz), &scene::echo_of(&sent, 300, rate_hz));
    let (mut times, mut bytes) = (vec![Duration::MAX; 100 * SECONDS], 0);
    for _ in 0..PASSES {
        let mut audio: Vec<f32> = received.iter().flat_map(|&sample| std::iter::repeat_n(sample, channels)).collect();
        let mut region = Region::new(ALLOCATOR);
        let mut suppressor = EchoSuppressor::new(rate_hz, channels).expect("a supported format");
        let made = region.change();
        bytes = made.bytes_allocated - made.bytes_deallocated + size_of::<EchoSuppressor>();
        region.reset();
        let frames = rate_hz as usize / 100;
        for ((sent, block), time) in sent.chunks(frames).zip(audio.chunks_mut(frames * channels)).zip(&mut times) {
            let start = Instant::now();
            suppressor.sent(sent);
            suppressor.process(block);
            *time = start.elapsed().min(*time);
        }
        assert_eq!(region.change(), stats_alloc::Stats::default(), "the suppressor allocated while running");
        assert!(suppressor.stats().delay.is_some(), "no echo was found, so the costly part never ran");
    }
    (times, bytes)
}
