//! What happens past the limits of `docs/limits.md`.

use rtp_playout::rtp::{Packet, PushError};

use crate::common::*;

#[test]
fn a_packet_too_large_or_too_long_is_refused_and_counted() {
    for (rate_hz, most_bytes) in [(48_000, 16_384), (8000, 9600)] {
        let mut buffer = receiver(rate_hz).build().unwrap();
        let mut push = |bytes| buffer.push_packet(Packet::new(L16, 0, 0, 1, &vec![0; bytes]), ms(0.0));
        assert_eq!((push(most_bytes + 2), push(most_bytes)), (Err(PushError::OverLimit), Ok(())));
        assert_eq!(buffer.stats().packets.refused_over_limit, 1);
    }
}

#[test]
fn a_flood_from_another_source_is_throttled_and_costs_the_call_nothing() {
    let audio = vowel(1.0, 8000);
    let call_packets = send(&audio, 8000);
    let stray = |index: u32| Sent { at_ms: 100.0 + f64::from(index) / 60.0, ssrc: index, ..call_packets[0].clone() };
    let packets: Vec<Sent> = (0..30_000).map(stray).chain(call_packets.iter().cloned()).collect();
    let call = Call::play(fixed(8000, 20.0), &packets);
    assert!(call.audio[160..][..audio.len()] == audio);
    // The flood lasts half a second, in which a burst of 8,192 and 5,000 more are looked at.
    assert!(call.stats().packets.refused_over_limit.abs_diff(30_000 - 13_192) < 10, "{:?}", call.stats().packets);
}

#[test]
fn a_source_that_was_throttled_plays_again_once_it_slows_down() {
    let mut packets = send(&vowel(1.0, 8000), 8000);
    packets.extend(vec![packets[10].clone(); 9000]);
    let stats = Call::play(fixed(8000, 20.0), &packets).stats().packets;
    assert_eq!((stats.played, stats.duplicated + stats.refused_over_limit), (50, 9000));
    assert!(stats.refused_over_limit > 0);
}
