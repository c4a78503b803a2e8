//! The allocator counts for the whole process, so this is the only test in its program.

#![cfg(all(feature = "cli", feature = "opus", feature = "amr-wb"))]

#[expect(dead_code)]
#[path = "../src/codec/testing.rs"]
mod testing;

use std::alloc::System;
use std::time::Duration;

use rtp_playout::codec::PayloadFormat;
use rtp_playout::internals::codec::make_encoder;
use rtp_playout::rtp::Packet;
use rtp_playout::{Delay, JitterBuffer};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const FORMATS: &[&str] = &[
    "pcmu/8000",
    "l16/16000/2",
    "g722/8000",
    "g726-32/8000",
    "gsm/8000",
    "opus/48000/2;maxplaybackrate=16000;maxaveragebitrate=20000",
    "opus/48000/2;useinbandfec=1",
    "opus/48000/2;stereo=1;maxaveragebitrate=200000",
    "amr-wb/16000;mode-set=0;dtx=1",
    "amr-wb/16000;octet-align=1",
    #[cfg(feature = "amr-nb")]
    "amr/8000;mode-set=0;dtx=1",
    #[cfg(feature = "amr-nb")]
    "amr/8000;octet-align=1",
    #[cfg(feature = "g729")]
    "g729/8000",
];

const METHODS: [&str; 8] = ["auto", "pitch", "silence", "codec", "nmf", "inpaint:store=5", "hmm", "isf-hmm"];
const PACKETS: usize = 220;

/// Three seconds of speech, which give `inpaint` its store, then a pause and more speech.
fn encode(format: &PayloadFormat) -> Vec<Vec<u8>> {
    let mut encoder = make_encoder(format, 20).unwrap();
    let samples = encoder.sample_rate_hz() as usize / 50 * encoder.channels();
    let mut audio = testing::voice(encoder.sample_rate_hz(), 5.0 * encoder.channels() as f32);
    audio[160 * samples..185 * samples].fill(0.0);
    audio.chunks_exact(samples).take(PACKETS).map(|pcm| encoder.encode(pcm).unwrap()).collect()
}

#[test]
fn pull_neither_allocates_nor_frees_with_any_codec_and_method() {
    // The harness's own thread allocates just after it starts a test, and on a busy machine it needs time to.
    std::thread::sleep(Duration::from_millis(200));
    for format in FORMATS.iter().map(|format| format.parse::<PayloadFormat>().unwrap()) {
        let payloads = encode(&format);
        for method in METHODS {
            let settings = JitterBuffer::builder(16_000).channels(2).payload(96, format.clone());
            let mut buffer = settings.conceal(method.parse().unwrap()).build().unwrap();
            for (payload, index) in payloads.iter().zip(0..) {
                let now = Duration::from_millis(20) * index;
                if index == 145 {
                    buffer.set_delay(Delay::adaptive(Duration::from_millis(100), Duration::from_millis(200)));
                }
                if !payload.is_empty() && !matches!(index, 20 | 130..134 | 140 | 150..153 | 190) {
                    let (timestamp, ssrc) = (index * format.clock_hz() / 50, u32::from(index > 200));
                    buffer.push_packet(Packet::new(96, index as u16, timestamp, ssrc, payload), now).unwrap();
                }
                let region = Region::new(ALLOCATOR);
                buffer.pull(&mut [0.0; 640], now);
                assert_eq!(region.change(), Default::default(), "{format} with {method}, at packet {index}");
            }
            let stats = buffer.stats();
            assert!(stats.audio.gaps >= 2 && stats.source.changes == 1, "{format} with {method}: {stats:?}");
        }
    }
}
