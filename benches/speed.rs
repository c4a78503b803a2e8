//! Criterion benchmarks of `push`, of `pull` for each codec, and of one lost packet for each method.

mod common;

use std::time::{Duration, Instant};

use common::{METHODS, PACKET_MS, Stream, encode};
use criterion::Criterion;
use rtp_playout::{Delay, JitterBuffer};

const PCMU: (&str, u32, usize) = ("pcmu/8000", 8000, 1);
const WIDEBAND: (&str, u32, usize) = ("l16/16000", 16_000, 1);
const AMR_WB: (&str, u32, usize) = ("amr-wb/16000", 16_000, 1);
const CODECS: [(&str, u32, usize); 5] =
    [PCMU, ("pcma/8000", 48_000, 2), ("g722/8000", 16_000, 1), ("opus/48000/2", 48_000, 1), AMR_WB];
const SPEECH_PACKETS: usize = 500;
/// Each loss is followed by this many packets, by which time it has been dealt with.
const PACKETS_AFTER_LOSS: usize = 4;

/// An endless call.
struct Call<'a> {
    stream: &'a Stream,
    buffer: JitterBuffer,
    block: Vec<i16>,
    index: usize,
}

impl<'a> Call<'a> {
    fn new(stream: &'a Stream, method: &str, delay_ms: u64) -> Self {
        let settings = stream.receiver(method).delay(Delay::fixed(Duration::from_millis(delay_ms)));
        let mut call =
            Self { stream, buffer: settings.build().expect("valid settings"), block: stream.block(), index: 0 };
        (0..SPEECH_PACKETS).for_each(|_| _ = call.step(true));
        call
    }

    /// Plays one packet's time. Returns how long its push took, and its two pulls.
    fn step(&mut self, arrives: bool) -> (Duration, Duration) {
        let now = Duration::from_millis(self.index as u64) * PACKET_MS;
        let datagram = self.stream.packet(self.index).to_datagram();
        self.index += 1;
        let started = Instant::now();
        if arrives {
            self.buffer.push(&datagram, now).expect("a valid packet");
        }
        let pushing = started.elapsed();
        self.buffer.pull(&mut self.block, now);
        self.buffer.pull(&mut self.block, now + Duration::from_millis(10));
        (pushing, started.elapsed() - pushing)
    }
}

fn push(criterion: &mut Criterion) {
    let stream = encode(PCMU, SPEECH_PACKETS);
    let mut call = Call::new(&stream, "auto", 40);
    criterion.bench_function("push", |bench| bench.iter_custom(|count| (0..count).map(|_| call.step(true).0).sum()));
}

fn pull(criterion: &mut Criterion) {
    for codec in CODECS {
        let stream = encode(codec, SPEECH_PACKETS);
        let mut call = Call::new(&stream, "auto", 40);
        criterion.bench_function(&format!("pull 10 ms, {} at {} Hz", codec.0, codec.1), |bench| {
            bench.iter_custom(|count| (0..count).map(|_| call.step(true).1).sum::<Duration>() / 2);
        });
    }
}

fn conceal(criterion: &mut Criterion) {
    let wideband = METHODS.into_iter().filter(|method| !matches!(*method, "codec" | "isf-hmm"));
    let cases = wideband.map(|method| (method, WIDEBAND)).chain([("codec", AMR_WB), ("isf-hmm", AMR_WB)]);
    for ((method, codec), delay_ms) in cases.flat_map(|case| [(case, 0), (case, 40)]) {
        let stream = encode(codec, SPEECH_PACKETS);
        let mut call = Call::new(&stream, method, delay_ms);
        criterion.bench_function(&format!("one loss in five packets, {method}@{delay_ms}"), |bench| {
            let mut one_loss = || (0..=PACKETS_AFTER_LOSS).map(|packet| call.step(packet > 0).1).sum::<Duration>();
            bench.iter_custom(|count| (0..count).map(|_| one_loss()).sum());
        });
    }
}

fn brief() -> Criterion {
    Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
}

fn main() {
    let mut criterion = brief().configure_from_args();
    push(&mut criterion);
    pull(&mut criterion);
    conceal(&mut criterion);
    criterion.final_summary();
}
