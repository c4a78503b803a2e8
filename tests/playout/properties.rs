//! What holds whatever is pushed, pulled and changed.

use std::time::Duration;

use fastrand::Rng;
use rtp_playout::rtp::Packet;
use rtp_playout::{Delay, JitterBuffer, Stats};

use crate::common::*;

const METHODS: [&str; 8] = ["auto", "pitch", "silence", "codec", "nmf", "inpaint", "hmm", "isf-hmm"];
const FORMATS: [(u8, &str); 6] = [
    (96, "L16/16000/2"),
    (97, "L16/11025"),
    (98, "AMR-WB/16000;octet-align=1"),
    (100, "red/8000"),
    (101, "telephone-event/8000"),
    (111, "opus/48000/2"),
];

/// A payload, and its length in ticks. Most are valid, so that they get as far as being played.
fn payload(payload_type: u8, random: &mut Rng) -> (Vec<u8>, u32) {
    let length = if random.u8(..8) == 0 { random.usize(..1400) } else { 160 };
    let (head, length, ticks): (&[u8], usize, usize) = match payload_type {
        13 => (&[], length % 14, 800),
        96 => (&[], length * 4, length),
        97 => (&[], length * 2, length),
        98 => (&[0xf0, 0x14], 32, 320),
        100 => (&[0x80, 0x02, 0x80, 160, 0], 160 + length, length),
        101 => (&[], 4, 0),
        111 => (&[[0x48, 0x48, 0x78, 0xf8, 0x4c][random.usize(..5)]], length % 120, 960),
        _ => (&[], length, length),
    };
    (head.iter().copied().chain(std::iter::repeat_with(|| random.u8(..)).take(length)).collect(), ticks as u32)
}

/// A call in which a sender, a network, a clock and an application all misbehave. Returns a digest of its audio.
fn erratic_call(seed: u64) -> (f64, Stats) {
    let random = &mut Rng::with_seed(seed);
    let rate_hz = [8000, 16000, 44100, 48000][random.usize(..4)];
    let settings = JitterBuffer::builder(rate_hz).channels(random.usize(1..=2)).suppress_echo(seed % 11 == 10);
    let settings = settings.payloads(FORMATS.map(|(payload_type, format)| (payload_type, format.parse().unwrap())));
    let mut buffer = settings.conceal(METHODS[seed as usize % METHODS.len()].parse().unwrap()).build().unwrap();
    let (mut payload_type, mut sequence, mut timestamp, mut ssrc) = (0, random.u16(..), random.u32(..), 1);
    let (mut now, mut delayed, mut digest) = (Duration::from_secs(100), Vec::new(), 0.0);
    for _ in 0..250 {
        let magnitude = random.u32(..32);
        match random.u8(..120) {
            0..6 => payload_type = [0, 8, 9, 13, 96, 97, 98, 100, 101, 111, 111, 120][random.usize(..12)],
            6 => sequence = sequence.wrapping_add((random.i32(..) >> magnitude) as u16),
            7 | 8 => timestamp = timestamp.wrapping_add_signed(random.i32(..) >> magnitude),
            9 => ssrc = random.u32(..3),
            10 => now = now.saturating_add(Duration::from_nanos(random.u64(..) >> (2 * magnitude))),
            11 => now = now.saturating_sub(Duration::from_micros(u64::from(random.u32(..) >> magnitude))),
            12 => buffer.set_delay(Delay::fixed(ms(random.f64() * 100.0))),
            13 => buffer.set_delay(Delay::adaptive(ms(random.f64() * 50.0), ms(random.f64() * 2000.0))),
            14 => buffer
                .set_payload(97, ["L16/11025", "L16/8000", "cn/8000"][random.usize(..3)].parse().unwrap())
                .unwrap(),
            15 => drop((
                buffer.nack_list(ms(20.0), now).count(),
                buffer.playing_timestamp(),
                buffer.rtcp_report(1, "a", now),
            )),
            _ => {}
        }
        let (payload, ticks) = payload(payload_type, random);
        let datagram = Packet::new(payload_type, sequence, timestamp, ssrc, &payload).to_datagram();
        (sequence, timestamp) = (sequence.wrapping_add(1), timestamp.wrapping_add(ticks));
        delayed.extend(std::iter::repeat_n(datagram, [0, 2, 1, 1, 1, 1, 1, 1][random.usize(..8)]));
        while !delayed.is_empty() && random.u8(..4) > 0 {
            let _ = buffer.push(&delayed.remove(random.usize(..delayed.len().min(2))), now);
        }

        let mut samples = vec![f32::NAN; random.usize(..rate_hz as usize / 25) * buffer.channels() + random.usize(..2)];
        buffer.sent(&samples);
        buffer.pull(&mut samples, now);
        assert!(samples.iter().all(|sample| (-1.0..=1.0).contains(sample)), "seed {seed}");
        assert_accounted(&buffer.stats());
        digest = 0.999 * digest + samples.iter().map(|&sample| f64::from(sample)).sum::<f64>();
        now += ms(1000.0 * (samples.len() / buffer.channels()) as f64 / f64::from(rate_hz));
    }
    (digest, buffer.stats())
}

#[test]
fn every_pull_is_filled_in_range_and_every_packet_is_accounted_for() {
    let played: u64 = (0..48).map(|seed| erratic_call(seed).1.packets.played).sum();
    assert!(played > 2000, "only {played} packets got as far as playing");
}

#[test]
fn the_same_input_gives_the_same_output() {
    for seed in 100..108 {
        assert_eq!(erratic_call(seed), erratic_call(seed));
    }
}
