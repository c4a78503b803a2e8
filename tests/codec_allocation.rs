//! The allocator counts for the whole process, so this is the only test in its program.

#![cfg(all(feature = "cli", feature = "opus", feature = "amr-wb"))]

#[expect(dead_code)]
#[path = "../src/codec/testing.rs"]
mod testing;

use std::alloc::System;

use rtp_playout::codec::{NextPayload, PayloadFormat};
use rtp_playout::internals::codec::{make_decoder, make_encoder};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// AMR narrowband is left out: its codec crate allocates.
const FORMATS: &[&str] = &[
    "pcmu/8000",
    "g722/8000",
    "opus/48000/2;useinbandfec=1",
    "opus/48000/2;stereo=1;maxaveragebitrate=200000",
    "amr-wb/16000;mode-set=0;dtx=1",
    "amr-wb/16000;octet-align=1",
    #[cfg(feature = "g729")]
    "g729/8000",
];

#[test]
fn decoders_neither_allocate_nor_free() {
    for format in FORMATS.iter().map(|format| format.parse::<PayloadFormat>().unwrap()) {
        let mut encoder = make_encoder(&format, 20).unwrap();
        let mut audio = testing::voice(encoder.sample_rate_hz(), 1.5 * encoder.channels() as f32);
        let samples = audio.len();
        audio[samples / 2..].fill(0.0);
        let mut payloads: Vec<_> = audio.chunks_exact(samples / 75).map(|pcm| encoder.encode(pcm).unwrap()).collect();
        payloads.retain(|payload| !payload.is_empty());
        let (mut decoder, mut pcm) = (make_decoder(&format, 48_000, 1, true).unwrap(), [0.0; 960]);

        let region = Region::new(ALLOCATOR);
        for (index, payload) in payloads.iter().enumerate() {
            let info = decoder.describe(payload).unwrap();
            if index % 5 == 4 {
                decoder.conceal(None, &mut pcm[..info.frames]);
                decoder.conceal(Some(NextPayload::new(payload, info.frames)), &mut pcm[..info.frames]);
                let _ = decoder.recover(payload, &mut pcm[..info.fec_frames]);
            }
            decoder.decode(payload, &mut pcm[..info.frames]).unwrap();
        }
        decoder.reset();
        let change = region.change();
        assert_eq!(change.allocations + change.reallocations + change.deallocations, 0, "{format}: {change:?}");
    }
}
