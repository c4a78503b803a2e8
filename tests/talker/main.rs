//! The methods that learn from the talker, `nmf` and `inpaint`, and the files that they read and write.

#[path = "../common/mod.rs"]
mod common;
mod files;
#[cfg(feature = "internals")]
mod inpaint;
mod nmf;
#[cfg(feature = "cli")]
mod train;

use std::f32::consts::TAU;

use common::{Call, L16, fixed, ms, rms, roughness, send, send_cut, vowel, without};
use rtp_playout::{Builder, Delay, JitterBuffer};

/// One word said again and again, 0.6 s each time: a low vowel, then a high one, then the low one.
fn words(seconds: f32, rate_hz: u32) -> Vec<i16> {
    let (mut random, mut phase) = (fastrand::Rng::with_seed(2), 0.0);
    let samples = (0..(seconds * rate_hz as f32) as usize).map(|n| {
        let t = n as f32 / rate_hz as f32;
        phase = (phase + (130.0 + 6.0 * (0.9 * t).sin()) / rate_hz as f32) % 1.0;
        let place = t % 0.6;
        let level = (place / 0.05).min((0.55 - place) / 0.05).clamp(0.0, 1.0) * (1.0 - place);
        let formant = 3.0 + 8.0 * (1.5 - (place - 0.28).abs() / 0.05).clamp(0.0, 1.0) - 2.0 * place;
        let harmonic = |k: f32| (TAU * k * phase + k * k).sin() / (1.0 + (k - formant).powi(2));
        (3000.0 * level * (1..14).map(|k| harmonic(k as f32)).sum::<f32>()) as i16 + random.i16(-10..=10)
    });
    samples.collect()
}

fn using(method: &str, rate_hz: u32, delay_ms: f64) -> Builder {
    fixed(rate_hz, delay_ms).conceal(method.parse().unwrap())
}

fn refusal(builder: Builder) -> String {
    builder.build().expect_err("a refusal").to_string()
}

#[test]
fn both_methods_fill_gaps_without_clicks_at_any_rate_and_delay() {
    for rate_hz in [4000, 8000, 11_025, 16_000, 44_100, 48_000, 192_000] {
        let audio = vowel(4.5, rate_hz);
        let packets = without(&send(&audio, rate_hz), |n| matches!(n, 150..153 | 170..180 | 200..204));
        for (method, delay_ms) in ["nmf", "inpaint"].into_iter().flat_map(|m| [(m, 0.0), (m, 40.0), (m, 300.0)]) {
            let call = Call::play(using(method, rate_hz, delay_ms), &packets);
            let (case, stats) = (format!("{method} at {rate_hz} Hz and {delay_ms} ms"), call.stats().audio);
            assert_eq!((stats.gaps, stats.gaps_by_model), (3, 3), "{case}");
            let played = &call.audio[(delay_ms as usize + 10) * rate_hz as usize / 1000..];
            let [from, to] = [150, 153].map(|packet| packet * (rate_hz as usize / 50));
            let level = rms(&played[from..to]) / rms(&audio[from..to]);
            assert!((0.4..1.3).contains(&level), "{case}: the fill has {level} of the level");
            let clean = roughness(&audio);
            let made = roughness(&played[from / 2..audio.len() * 19 / 20]);
            assert!(made < 2 * clean + 60, "{case}: roughness {made} against {clean}");
        }
    }
}

#[test]
fn both_methods_keep_a_stereo_talker_in_place() {
    let audio: Vec<i16> = vowel(4.0, 48_000).into_iter().flat_map(|sample| [sample, sample / 4]).collect();
    let packets = without(&send_cut(&audio, 48_000, 2, &[960]), |n| (170..175).contains(&n));
    for method in ["nmf", "inpaint"] {
        let builder = JitterBuffer::builder(48_000).channels(2).payload(L16, "L16/48000/2".parse().unwrap());
        let call = Call::play(builder.delay(Delay::fixed(ms(200.0))).conceal(method.parse().unwrap()), &packets);
        let gap = call.audio[180 * 1920..185 * 1920].chunks(2);
        let (left, right): (Vec<i16>, Vec<i16>) = gap.map(|frame| (frame[0], frame[1])).unzip();
        assert_eq!(call.stats().audio.gaps_by_model, 1);
        assert!((3.0..5.0).contains(&(rms(&left) / rms(&right))), "{method}: {} and {}", rms(&left), rms(&right));
    }
}

#[test]
fn both_methods_survive_any_audio_packet_size_and_loss() {
    let mut random = fastrand::Rng::with_seed(5);
    for round in 0..24 {
        let rate_hz = [8000, 22_050, 4001][round % 3];
        let mut audio = words(6.0, rate_hz);
        for stretch in audio.chunks_mut(rate_hz as usize / 3).skip(6) {
            match random.u8(..6) {
                0 => stretch.fill(0),
                1 => stretch.fill(i16::MIN),
                2 => stretch.fill_with(|| random.i16(..)),
                _ => {}
            }
        }
        let sizes = [(); 7].map(|()| random.usize(1..rate_hz as usize / 20));
        let (mut packets, mut lost) = (send_cut(&audio, rate_hz, 1, &sizes), false);
        packets.retain_mut(|packet| {
            lost = packet.at_ms > 2500.0 && random.f32() < if lost { 0.8 } else { 0.2 };
            packet.at_ms += if packet.at_ms > 2500.0 { 60.0 * random.f64().powi(4) } else { 0.0 };
            !lost
        });
        let method = ["nmf", "inpaint"][round % 2];
        let call = Call::play(using(method, rate_hz, [15.0, 30.0, 90.0, 500.0][round / 6]), &packets);
        assert!(call.stats().audio.gaps_by_model > 0, "{method} in round {round}");
    }
}

#[test]
fn a_long_outage_fades_out() {
    let packets = without(&send(&words(6.0, 8000), 8000), |n| (190..250).contains(&n));
    for method in ["nmf", "inpaint"] {
        let call = Call::play(using(method, 8000, 0.0), &packets);
        let (start, later) = (rms(&call.audio[190 * 160..192 * 160]), rms(&call.audio[205 * 160..250 * 160]));
        assert!(later < 0.05 * start, "{method}: {later} after {start}");
    }
}

#[test]
fn a_bad_setting_is_refused_with_what_is_allowed() {
    for (method, cure) in [
        ("nmf:smooth=maybe", "on or off"),
        ("nmf:lambda=nan", "0 to 1000"),
        ("nmf:forgetting=2", "0 to 1"),
        ("nmf:speed=1", "smooth, lambda"),
        ("inpaint:store=1", "5 to 600"),
        ("inpaint:store=-3", "number"),
        ("inpaint:examples=0", "1 to 40"),
    ] {
        let error = method.parse::<rtp_playout::conceal::Method>().unwrap_err().to_string();
        assert!(error.contains(cure), "{method}: {error}");
    }
}
