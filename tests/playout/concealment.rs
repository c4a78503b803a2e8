//! What fills a gap, for the two methods that need no training by the user.

use rtp_playout::conceal::{Concealer, Gap, Method};

use crate::common::*;

const METHODS: [Method; 2] = [Method::Pitch, Method::Auto];

/// The audio that plays, moved back by the delay.
fn concealed(method: &Method, audio: &[i16], rate_hz: u32, delay_ms: usize, lost: impl Fn(usize) -> bool) -> Vec<i16> {
    let call =
        Call::play(fixed(rate_hz, delay_ms as f64).conceal(method.clone()), &without(&send(audio, rate_hz), lost));
    call.audio[delay_ms * rate_hz as usize / 1000..][..audio.len()].to_vec()
}

#[test]
fn gaps_follow_the_waveform_without_a_click_and_better_from_both_sides() {
    for method in METHODS {
        for rate_hz in [8000, 16000, 44100, 48000] {
            let audio = vowel(2.0, rate_hz);
            let [predicted, interpolated] = [0, 60].map(|delay_ms| {
                let made = concealed(&method, &audio, rate_hz, delay_ms, |index| index % 10 == 5);
                assert!(roughness(&made) < 2 * roughness(&audio), "{method:?} {rate_hz} {delay_ms}");
                snr_db(&audio, &made)
            });
            // Silence in a tenth of the packets scores 10 dB.
            assert!(
                predicted > 16.0 && interpolated > predicted + 3.0,
                "{method:?} {rate_hz}: {predicted} {interpolated}"
            );
        }
    }
}

#[test]
fn a_packet_arriving_mid_gap_turns_prediction_into_interpolation() {
    let packets = without(&send(&vowel(1.0, 8000), 8000), |index| (20..23).contains(&index));
    for (delay_ms, interpolated_ms) in [(0.0, 0.0), (20.0, 20.0), (40.0, 40.0), (100.0, 60.0)] {
        let audio = Call::play(fixed(8000, delay_ms), &packets).stats().audio;
        assert_eq!((audio.predicted, audio.interpolated), (ms(60.0 - interpolated_ms), ms(interpolated_ms)));
        assert_eq!(audio.gaps, 1);
    }
}

#[test]
fn audio_around_a_gap_is_untouched_when_it_arrived_in_time() {
    let audio = vowel(1.0, 8000);
    for method in METHODS {
        let made = concealed(&method, &audio, 8000, 60, |index| index == 20);
        assert!(made[..3200] == audio[..3200] && made[3360..] == audio[3360..]);
    }
}

#[test]
fn a_long_gap_fades_to_the_background_and_is_never_louder_than_its_surroundings() {
    let audio = talk(6.0, 16000);
    let background = rms(&audio[20_000..25_000]);
    for method in METHODS {
        let made = concealed(&method, &audio, 16000, 0, |index| (180..230).contains(&index));
        let (before, gap) = (&made[56_000..57_600], &made[57_600..73_600]);
        assert!(gap.chunks(320).all(|block| rms(block) < 1.2 * rms(before)));
        let level = rms(&gap[8000..]) / background;
        assert!((0.6..1.4).contains(&level), "{method:?}: {level}");
    }
}

#[test]
fn a_packet_that_misses_its_turn_is_late_and_not_lost() {
    let mut packets = send(&vowel(1.0, 8000), 8000);
    packets[20].at_ms += 200.0;
    let stats = Call::play(fixed(8000, 40.0), &packets).stats();
    assert_eq!((stats.packets.late, stats.packets.lost, stats.audio.concealed()), (1, 0, ms(20.0)));
}

#[test]
fn silence_leaves_the_gap_empty() {
    let audio = talk(3.0, 8000);
    let mut expected = audio.clone();
    expected[16_000..16_320].fill(0);
    assert!(concealed(&Method::Silence, &audio, 8000, 20, |index| (100..102).contains(&index)) == expected);
}

#[test]
fn a_users_concealer_fills_gaps_and_cannot_poison_the_output() {
    struct Constant(f32);
    impl Concealer for Constant {
        fn conceal(&mut self, _: &Gap<'_>, block: &mut [f32]) {
            block.fill(self.0);
        }
    }
    let packets = without(&send(&vowel(1.0, 8000), 8000), |index| index == 20);
    for (value, expected) in [(0.25, 8192), (f32::NAN, 0), (1e9, i16::MAX)] {
        let call = Call::play(fixed(8000, 0.0).concealer(move |_| Constant(value)), &packets);
        assert_eq!(call.audio[3200..3360], [expected; 160]);
    }
}

#[test]
fn an_unknown_method_is_refused_with_the_choices() {
    assert_eq!(" Pitch ".parse(), Ok(Method::Pitch));
    assert!("best".parse::<Method>().unwrap_err().to_string().contains("auto, silence, pitch"));
    assert!("pitch:loud=on".parse::<Method>().is_err());
}
