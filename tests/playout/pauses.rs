//! A sender that stops on purpose has lost nothing.

use crate::common::*;

#[test]
fn every_talkspurt_plays_from_its_first_packet() {
    let audio = vowel(12.0, 8000);
    let mut packets = renumber(without(&send(&audio, 8000), |index| index % 100 >= 50));
    packets[200..].iter_mut().for_each(|packet| packet.at_ms += 70.0);
    let call = Call::play(receiver(8000), &packets);
    assert!((1..6).all(|spurt| call.delay_of(&audio, 2000 * spurt).is_some()));
    let stats = call.stats();
    assert_eq!((stats.packets.lost, stats.packets.late, stats.audio.concealed()), (0, 0, ms(0.0)));
    assert!(stats.audio.comfort_noise > ms(4900.0));
}

#[test]
fn hold_resumes_with_no_stale_audio_whether_or_not_timestamps_ran() {
    let audio = vowel(24.0, 8000);
    for frozen_ticks in [0, 160_000] {
        let mut packets = renumber(without(&send(&audio, 8000), |index| (100..1100).contains(&index)));
        packets[100..].iter_mut().for_each(|packet| packet.timestamp = packet.timestamp.wrapping_sub(frozen_ticks));
        for settings in [receiver(8000), fixed(8000, 40.0)] {
            let call = Call::play(settings, &packets);
            assert_eq!(rms(&call.audio[8 * 8000..22 * 8000]), 0.0);
            assert!(call.delay_near(&audio, 22_000) <= 60.0);
            assert_eq!((call.stats().packets.played, call.stats().packets.lost), (200, 0));
        }
    }
}

#[test]
fn comfort_noise_has_the_level_and_colour_that_was_sent() {
    let all = send(&vowel(4.0, 8000), 8000);
    let lag_one = |noise: &[i16]| {
        noise.windows(2).map(|w| f64::from(w[0]) * f64::from(w[1])).sum::<f64>()
            / noise.len() as f64
            / rms(noise).powi(2)
    };
    for (payload, colour) in [(vec![40], 0.0), (vec![40, 25], 0.8)] {
        let mut packets = without(&all, |index| (50..150).contains(&index));
        packets.push(Sent { payload_type: 13, payload, ..all[50].clone() });
        let call = Call::play(fixed(8000, 40.0), &renumber(packets));
        let noise = &call.audio[9000..24_000];
        let level_dbov = 20.0 * (rms(noise) / 32768.0).log10();
        assert!((level_dbov + 40.0).abs() < 1.0, "{level_dbov}");
        assert!((lag_one(noise) - colour).abs() < 0.05, "{}", lag_one(noise));
        assert_eq!(call.stats().audio.concealed(), ms(0.0));
    }
}

#[test]
fn digits_in_place_of_audio_are_reported_once_and_are_not_concealed() {
    let all = send(&vowel(3.0, 8000), 8000);
    let mut packets = without(&all, |index| (50..55).contains(&index) || (70..75).contains(&index));
    for (first, event) in [(50, 5), (70, 11)] {
        for (step, end) in [(1u16, 0), (2, 0), (3, 0), (4, 0), (5, 0x80), (5, 0x80), (5, 0x80)] {
            let payload = [[event, end | 10], (160 * step).to_be_bytes()].concat();
            let at_ms = all[first].at_ms + f64::from(20 * step - 19);
            packets.push(Sent { at_ms, payload_type: EVENTS, marker: step == 1, payload, ..all[first].clone() });
        }
    }
    let call = Call::play(receiver(8000), &renumber(packets));
    let digits: Vec<_> = call.digits.iter().map(|dtmf| (dtmf.digit, dtmf.duration)).collect();
    assert_eq!(digits, [('5', ms(100.0)), ('#', ms(100.0))]);
    assert_eq!((call.stats().packets.lost, call.stats().audio.concealed()), (0, ms(0.0)));
}

#[test]
fn loss_beside_a_pause_counts_only_the_lost_packet() {
    let packets = renumber(without(&send(&vowel(3.0, 8000), 8000), |index| (50..100).contains(&index)));
    let stats = Call::play(fixed(8000, 40.0), &without(&packets, |index| index == 49)).stats();
    assert_eq!((stats.packets.lost, stats.audio.concealed()), (1, ms(20.0)));
}
