//! With nothing missing, audio comes out sample for sample.

use rtp_playout::rtp::PushError;
use rtp_playout::{Delay, JitterBuffer};

use crate::common::*;

fn assert_exact(call: &Call, audio: &[i16], delay_samples: usize) {
    assert!(call.audio[..delay_samples].iter().all(|&sample| sample == 0));
    assert!(call.audio[delay_samples..][..audio.len()] == *audio, "{:?}", call.stats());
    assert_eq!((call.stats().packets.lost, call.stats().audio.concealed()), (0, ms(0.0)));
}

#[test]
fn the_first_packet_plays_after_exactly_the_fixed_delay() {
    let audio = talk(2.0, 8000);
    for delay_ms in [0, 25, 100] {
        assert_exact(&Call::play(fixed(8000, delay_ms as f64), &send(&audio, 8000)), &audio, 8 * delay_ms);
    }
}

#[test]
fn payloads_of_any_length_play() {
    let audio = talk(2.0, 8000);
    let packets = send_cut(&audio, 8000, 1, &[80, 64, 16, 1, 639]);
    assert_exact(&Call::play(fixed(8000, 40.0), &packets), &audio, 320);
}

#[test]
fn any_order_of_arrival_within_the_delay_gives_the_same_audio() {
    let audio = talk(8.0, 8000);
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut packets = send(&audio, 8000);
        packets[1..].iter_mut().for_each(|packet| packet.at_ms += random.f64() * 200.0);
        let call = Call::play(fixed(8000, 200.0), &packets);
        assert_exact(&call, &audio, 1600);
        assert!(call.stats().packets.reordered > 0);
    }
}

#[test]
fn a_stream_may_begin_with_its_second_packet() {
    let audio = talk(1.0, 8000);
    let mut packets = send(&audio, 8000);
    packets[0].at_ms = 25.0;
    assert_exact(&Call::play(fixed(8000, 100.0), &packets), &audio, 800);
}

#[test]
fn the_size_of_the_pulls_does_not_change_the_audio() {
    let (left, right) = (talk(2.0, 16000), vowel(2.0, 16000));
    let audio: Vec<i16> = left.iter().zip(&right).flat_map(|(&left, &right)| [left, right]).collect();
    let packets = send_cut(&audio, 16000, 2, &[320]);
    let play = |rate_hz, pull_samples| {
        let settings = JitterBuffer::builder(rate_hz).channels(2).payload(L16, "L16/16000/2".parse().unwrap());
        let mut call = Call::new(settings.delay(Delay::fixed(ms(150.0))), &packets);
        call.finish(pull_samples);
        call
    };
    let resampled = play(44100, 882).audio;
    for pull_samples in [1, 7, 320, 1001, 4096] {
        assert_exact(&play(16000, pull_samples), &audio, 4800);
        assert!(play(44100, pull_samples).audio[..180_000] == resampled[..180_000], "pulls of {pull_samples}");
    }
}

#[test]
fn resampling_stays_inside_the_fixed_delay() {
    let tone = |rate_hz: u32| {
        (0..rate_hz).map(|n| (9000.0 * (1400.0 * f64::from(n) / f64::from(rate_hz)).sin()) as i16).collect::<Vec<_>>()
    };
    let settings = JitterBuffer::builder(48000).channels(2).payload(L16, "L16/8000".parse().unwrap());
    let call = Call::play(settings.delay(Delay::fixed(ms(50.0))), &send(&tone(8000), 8000));
    let right: Vec<i16> = call.audio.iter().skip(1).step_by(2).skip(2400).copied().collect();
    let snr_db = snr_db(&tone(48000)[480..9600], &right[480..]);
    assert!(snr_db > 25.0, "{snr_db}");
}

#[test]
fn duplicates_are_counted_however_late_they_come() {
    let audio = talk(6.0, 8000);
    let mut packets = send(&audio, 8000);
    for (index, later_ms) in [(10, 3.0), (20, 90.0), (30, 400.0), (31, 400.0), (32, 400.0), (40, 4000.0)] {
        packets.push(Sent { at_ms: packets[index].at_ms + later_ms, ..packets[index].clone() });
    }
    let call = Call::play(fixed(8000, 60.0), &packets);
    assert_exact(&call, &audio, 480);
    assert_eq!(call.stats().packets.duplicated, 6);
}

#[test]
fn padding_packets_use_numbers_without_being_loss() {
    let audio = talk(2.0, 8000);
    let mut packets = send(&audio, 8000);
    let probes = without(&packets, |index| index % 10 != 5);
    packets.extend(probes.into_iter().map(|probe| Sent { at_ms: probe.at_ms + 1.0, payload: Vec::new(), ..probe }));
    let call = Call::play(fixed(8000, 60.0), &renumber(packets));
    assert_exact(&call, &audio, 480);
    assert_eq!(call.stats().packets.non_audio, 10);
}

#[test]
fn one_wild_packet_changes_nothing() {
    let audio = talk(2.0, 8000);
    let packets = send(&audio, 8000);
    let wild = |ssrc, sequence: i32, timestamp: i32| Sent {
        at_ms: packets[50].at_ms + 5.0,
        ssrc,
        sequence: packets[50].sequence.wrapping_add(sequence as u16),
        timestamp: packets[50].timestamp.wrapping_add_signed(timestamp),
        payload: vec![0x55; 320],
        ..packets[50].clone()
    };
    let own = packets[0].ssrc;
    let strays = [
        (7, 1, 160),
        (own, 9000, 1 << 30),
        (own, -9000, -(1 << 30)),
        (own, 1, 1 << 20),
        (own, 3, -99999),
        (own, 500, 80000),
    ];
    for (ssrc, sequence, timestamp) in strays {
        let call = Call::play(fixed(8000, 60.0), &[&packets[..], &[wild(ssrc, sequence, timestamp)]].concat());
        assert_exact(&call, &audio, 480);
        assert_eq!(call.stats().packets.stray, 1, "{sequence} {timestamp}");
    }
}

#[test]
fn bad_datagrams_are_refused_by_kind_and_playout_goes_on() {
    let audio = talk(1.0, 8000);
    let packets = send(&audio, 8000);
    let mut call = Call::new(fixed(8000, 60.0), &packets);
    call.run_until(500.0);
    let altered = |payload_type, payload| Sent { payload_type, payload, ssrc: 9, ..packets[0].clone() }.datagram();
    for (datagram, outcome) in [
        (vec![], Err(PushError::NotRtp)),
        (vec![0, 1, 0, 0, 0x21, 0x12, 0xa4, 0x42], Err(PushError::NotRtp)),
        (vec![22, 254, 253, 0, 0], Err(PushError::NotRtp)),
        (vec![0x80, 201, 0, 1, 0, 0, 0, 1], Ok(())),
        (vec![0x80, 0, 0], Err(PushError::Malformed)),
        ([&[0xa0, 0][..], &[0; 10], &[200]].concat(), Err(PushError::Malformed)),
        (altered(120, vec![1; 20]), Err(PushError::UnknownPayloadType(120))),
        (altered(EVENTS, vec![1; 20_000]), Err(PushError::OverLimit)),
        (altered(0, vec![1; 8000]), Err(PushError::OverLimit)),
    ] {
        assert_eq!(call.buffer.push(&datagram, ms(500.0)), outcome);
    }
    call.finish(80);
    assert_exact(&call, &audio, 480);
    assert_eq!(call.stats().packets.refused(), 8);
}

#[test]
fn the_playing_timestamp_is_that_of_the_next_sample() {
    let packets = send(&talk(3.0, 8000), 8000);
    let mut call = Call::new(fixed(8000, 60.0), &packets);
    assert_eq!(call.buffer.playing_timestamp(), None);
    call.run_until(2070.0);
    assert_eq!(call.buffer.playing_timestamp(), Some(packets[100].timestamp.wrapping_add(80)));
}
