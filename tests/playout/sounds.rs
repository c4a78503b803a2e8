//! Sounds other than clean speech: tones, music and noise, through gaps and changes of delay.

use std::f32::consts::TAU;

use rtp_playout::Delay;
use rtp_playout::conceal::Method;

use crate::common::*;

fn chord(hertz: &[f32], seconds: f32, rate_hz: u32) -> Vec<i16> {
    let sample = |n: usize| {
        let note = |hz: f32| (TAU * (n as f64 * f64::from(hz) / f64::from(rate_hz)).fract() as f32).sin();
        (12_000.0 / hertz.len() as f32 * hertz.iter().map(|&hz| note(hz)).sum::<f32>()) as i16
    };
    (0..(seconds * rate_hz as f32) as usize).map(sample).collect()
}

fn with_lone_losses(method: Method, audio: &[i16], rate_hz: u32, delay_ms: usize) -> Vec<i16> {
    let packets = without(&send(audio, rate_hz), |index| index % 10 == 5);
    let call = Call::play(fixed(rate_hz, delay_ms as f64).conceal(method), &packets);
    call.audio[delay_ms * rate_hz as usize / 1000..][..audio.len()].to_vec()
}

#[test]
fn tones_and_chords_are_carried_through_a_gap() {
    // Silence scores 10 dB. Beating notes and chords are harder than tones, most of all with no audio beyond the gap.
    // Above 25 dB, rounding can move a score by 10 dB or more, so no bound is higher.
    let sounds: [(&[f32], [f64; 2]); 6] = [
        (&[425.0], [25.0, 25.0]),
        (&[1000.0], [25.0, 25.0]),
        (&[697.0, 1209.0], [25.0, 25.0]),
        (&[350.0, 440.0], [25.0, 25.0]),
        (&[440.0, 480.0], [21.0, 25.0]),
        (&[220.0, 277.2, 329.6, 880.0], [20.0, 25.0]),
    ];
    for (hertz, least_db) in sounds {
        for (rate_hz, delay_ms) in [(8000, 0), (8000, 40), (16_000, 0), (48_000, 40)] {
            let audio = chord(hertz, 1.0, rate_hz);
            let [pitch, auto] = [Method::Pitch, Method::Auto]
                .map(|method| snr_db(&audio, &with_lone_losses(method, &audio, rate_hz, delay_ms)));
            let least_db = least_db[usize::from(delay_ms > 0)];
            assert!(auto.min(pitch) > least_db, "{hertz:?} at {rate_hz} Hz, {delay_ms} ms: {auto} dB, pitch {pitch}");
            // An error 25 dB down is not heard beside the tone.
            assert!(auto > pitch.min(25.0) - 1.0, "{hertz:?} at {rate_hz} Hz, {delay_ms} ms: {auto} dB, pitch {pitch}");
        }
    }
}

#[test]
fn noise_keeps_its_level_through_a_gap_better_than_under_pitch() {
    let mut random = fastrand::Rng::with_seed(1);
    let audio: Vec<i16> = (0..48_000).map(|_| random.i16(-3000..=3000)).collect();
    for delay_ms in [0, 40] {
        let [pitch, auto] = [Method::Pitch, Method::Auto].map(|method| {
            let made = with_lone_losses(method, &audio, 16_000, delay_ms);
            let gaps: Vec<i16> = made.chunks(320).skip(5).step_by(10).flatten().copied().collect();
            rms(&gaps) / rms(&audio)
        });
        assert!(
            (0.35..auto).contains(&pitch) && (0.8..1.05).contains(&auto),
            "{delay_ms} ms: {auto} of the level, pitch {pitch}"
        );
    }
}

#[test]
fn stereo_music_changes_its_delay_with_no_click_and_no_change_of_pitch() {
    let sides = [[196.0, 392.0, 5880.0], [294.0, 588.0, 11_760.0]];
    let [left, right] = sides.map(|hertz| chord(&hertz, 8.0, 48_000));
    let audio: Vec<i16> = left.iter().zip(&right).flat_map(|(&left, &right)| [left, right]).collect();
    let settings = receiver(48_000).channels(2).payload(L16, "L16/48000/2".parse().unwrap());
    let mut call = Call::new(settings, &send_cut(&audio, 48_000, 2, &[960]));
    for (until_ms, least_ms) in [(3000.0, 300.0), (7000.0, 20.0)] {
        call.run_until(call.now_ms() + 200.0);
        call.buffer.set_delay(Delay::adaptive(ms(least_ms), ms(least_ms + 20.0)));
        call.run_until(until_ms);
    }
    let stats = call.stats().audio;
    assert!(stats.inserted > ms(250.0) && stats.removed > ms(200.0) && stats.concealed().is_zero(), "{stats:?}");
    for (channel, hertz) in sides.iter().enumerate() {
        let played: Vec<i16> = call.audio[9600 + channel..].iter().step_by(2).copied().collect();
        // Every 40 ms is made of the channel's own lower notes at their own pitch, and little else but the high one.
        for block in played.chunks_exact(1920) {
            let share_at = |hz: f32| {
                let turned = |turn: fn(f32) -> f32| {
                    block
                        .iter()
                        .zip(0..)
                        .map(|(&s, n)| f32::from(s) * turn(TAU * hz * n as f32 / 48_000.0))
                        .sum::<f32>()
                };
                f64::from(2.0 * (turned(f32::sin).powi(2) + turned(f32::cos).powi(2))) / (1920.0 * rms(block)).powi(2)
            };
            assert!(share_at(hertz[0]) + share_at(hertz[1]) > 0.6, "channel {channel}");
        }
        assert!(roughness(&played) < roughness(&[&left, &right][channel][..]) * 11 / 10, "channel {channel}");
    }
}
