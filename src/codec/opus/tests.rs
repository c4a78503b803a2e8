use opus_rs::{Application, OpusDecoder, OpusEncoder};

use super::layers::Layers;
use super::packet::Mode;
use super::*;
use crate::codec::testing::{snr_db, voice};

const FRAME: usize = 960;
/// The encoder's rate, and the bit rate in mono, that bring each mode.
const MODES: [(Mode, u32, i32); 4] = [
    (Mode::Silk, 8000, 12_000),
    (Mode::Silk, 16_000, 20_000),
    (Mode::Hybrid, 48_000, 24_000),
    (Mode::Celt, 48_000, 96_000),
];

/// A second in packets of 20 ms. The right channel is the left at half its level.
fn stream((mode, rate_hz, bitrate): (Mode, u32, i32), channels: usize) -> Vec<Vec<u8>> {
    let mut encoder = OpusEncoder::new(rate_hz as i32, channels, Application::Voip).unwrap();
    encoder.bitrate_bps = bitrate + (channels as i32 - 1) * bitrate / 2;
    let pcm: Vec<f32> =
        voice(rate_hz, 1.0).iter().flat_map(|&left| [left, 0.5 * left].into_iter().take(channels)).collect();
    let encode = |audio: &[f32]| {
        let mut payload = [0; 1276];
        let length = encoder.encode(audio, audio.len() / channels, &mut payload).unwrap();
        payload[..length].to_vec()
    };
    let payloads: Vec<_> = pcm.chunks_exact(rate_hz as usize / 50 * channels).map(encode).collect();
    let toc = Packet::parse(&payloads[25]).unwrap().toc;
    assert!((toc.mode(), toc.channels()) == (mode, channels), "{rate_hz} Hz at {bitrate} bit/s");
    payloads
}

fn decoder(output_rate_hz: u32, output_channels: usize) -> Opus<Layers> {
    Opus::new(&DecoderSettings { output_rate_hz, output_channels, isf_hmm: false, models: &[] }).unwrap()
}

fn decode(decoder: &mut Opus<Layers>, payloads: &[Vec<u8>]) -> Vec<f32> {
    let decode_one = |payload: &Vec<u8>| {
        let mut pcm = vec![0.0; decoder.describe(payload).unwrap().frames * decoder.channels];
        decoder.decode(payload, &mut pcm).unwrap();
        pcm
    };
    payloads.iter().flat_map(decode_one).collect()
}

/// The crate's own decoder is right on these frames. `oracle.rs` has the others, and needs libopus.
#[test]
fn frames_of_20_ms_decode_as_in_the_codec_crate() {
    for (settings, channels) in MODES.into_iter().flat_map(|settings| [(settings, 1), (settings, 2)]) {
        let payloads = stream(settings, channels);
        for rate_hz in [16_000, 48_000] {
            let (mut theirs, frames) = (OpusDecoder::new(rate_hz, channels).unwrap(), rate_hz as usize / 50);
            let mut expected = vec![0.0; payloads.len() * frames * channels];
            for (payload, pcm) in payloads.iter().zip(expected.chunks_mut(frames * channels)) {
                theirs.decode(payload, frames, pcm).unwrap();
            }
            let mut ours = decoder(rate_hz as u32, channels);
            let played = decode(&mut ours, &payloads);
            assert!(if settings.0 == Mode::Silk { played == expected } else { snr_db(&expected, &played) > 100.0 });
            ours.reset();
            assert!(decode(&mut ours, &payloads) == played, "a reset leaves nothing behind");
        }
    }
}

/// How much nearer to the truth the two packets after a lost one come by resuming than by concealing, on average.
fn gain_by_resuming_db(payloads: &[Vec<u8>], channels: usize) -> f32 {
    let clean = decode(&mut decoder(48_000, channels), payloads);
    let snr_after_loss_db = |lost: usize, resumes: bool| {
        let (mut decoder, next) = (decoder(48_000, channels), NextPayload::new(&payloads[lost + 1], FRAME));
        decode(&mut decoder, &payloads[..lost]);
        assert!(if resumes {
            decoder.resume(next)
        } else {
            decoder.conceal(Some(next), &mut vec![0.0; FRAME * channels])
        });
        let played = decode(&mut decoder, &payloads[lost + 1..][..2]);
        snr_db(&clean[(lost + 1) * FRAME * channels..][..played.len()], &played)
    };
    (10..40).step_by(2).map(|lost| snr_after_loss_db(lost, true) - snr_after_loss_db(lost, false)).sum::<f32>() / 15.0
}

#[test]
fn speech_resumes_nearer_to_the_truth_than_after_the_codecs_own_concealment() {
    for (settings, channels) in MODES[..3].iter().flat_map(|&settings| [(settings, 1), (settings, 2)]) {
        let gain_db = gain_by_resuming_db(&stream(settings, channels), channels);
        assert!(gain_db > 1.5, "{gain_db} dB at {} Hz in {channels} channels", settings.1);
    }
}

#[test]
fn padding_changes_nothing_about_resuming() {
    let plain = stream(MODES[2], 1);
    let padded: Vec<_> =
        plain.iter().map(|payload| [&[payload[0] | 3, 0x41, 2], &payload[1..], &[0, 0]].concat()).collect();
    assert_eq!(gain_by_resuming_db(&padded, 1), gain_by_resuming_db(&plain, 1));
}

#[test]
fn celt_resumes_near_the_truth_from_its_first_samples() {
    let payloads = stream(MODES[3], 1);
    let clean = decode(&mut decoder(48_000, 1), &payloads);
    let (mut expected, mut played) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
    for lost in (10..40).step_by(2) {
        let mut decoder = decoder(48_000, 1);
        decode(&mut decoder, &payloads[..lost]);
        assert!(decoder.resume(NextPayload::new(&payloads[lost + 1], FRAME)));
        let audio = decode(&mut decoder, &payloads[lost + 1..][..1]);
        for (part, length) in [60, FRAME].into_iter().enumerate() {
            expected[part].extend(&clean[(lost + 1) * FRAME..][..length]);
            played[part].extend(&audio[..length]);
        }
    }
    // The frame itself holds almost nothing of the first half of its overlap.
    let [start_db, whole_db] = [0, 1].map(|part| snr_db(&expected[part], &played[part]));
    assert!(start_db > 1.5 && whole_db > 5.0, "{start_db} and {whole_db} dB");
}

#[test]
fn each_mode_says_how_a_gap_has_damaged_it() {
    let damage_after = |payloads: &[Vec<u8>], lost_packets: usize| {
        let (mut decoder, next) = (decoder(48_000, 1), &payloads[25..26]);
        decode(&mut decoder, &payloads[..25 - lost_packets]);
        assert!(decoder.resume(NextPayload::new(&next[0], lost_packets * FRAME)));
        decode(&mut decoder, next);
        decoder.damage()
    };
    assert_eq!(damage_after(&stream(MODES[3], 1), 1), Damage::BandLevels);
    for settings in &MODES[1..3] {
        let payloads = stream(*settings, 1);
        let [after_one, after_ten] = [1, 10].map(|lost_packets| match damage_after(&payloads, lost_packets) {
            Damage::PitchCycle { pitch_gain, trust } if pitch_gain > 0.3 => trust,
            other => panic!("a vowel is damaged as {other:?}"),
        });
        assert!(after_one > 0.5 && after_ten < 0.2, "{after_one} and {after_ten}");
    }
}

#[test]
fn a_gap_that_hides_a_change_of_mode_is_left_to_concealment() {
    let (silk, celt, mut decoder) = (stream(MODES[1], 1), stream(MODES[3], 1), decoder(48_000, 1));
    assert!(!decoder.resume(NextPayload::new(&silk[5], FRAME)), "there is nothing to resume from");
    decode(&mut decoder, &silk[..5]);
    assert!(!decoder.resume(NextPayload::new(&celt[6], FRAME)));
}

/// A contained panic would show as an error.
#[test]
fn any_frames_in_any_order_decode_to_finite_audio() {
    let mut random = fastrand::Rng::with_seed(1);
    for (rate_hz, channels) in [(48_000, 2), (48_000, 1), (24_000, 2), (16_000, 1)] {
        let (mut decoder, mut toc, mut room) = (decoder(rate_hz, channels), 0, vec![0.0; 2 * 2880]);
        for _ in 0..1500 {
            toc = if random.u8(..3) == 0 { random.u8(..) & !3 } else { toc };
            let (length, fill) = (1 << random.u8(1..10), random.u8(..8));
            let byte =
                |random: &mut fastrand::Rng| if fill < 2 && random.u8(..8) > 0 { 255 * fill } else { random.u8(..) };
            let payload: Vec<u8> =
                [toc].into_iter().chain((0..random.usize(..length)).map(|_| byte(&mut random))).collect();
            let info = decoder.describe(&payload).unwrap();
            let pcm = &mut room[..info.frames * channels];
            match random.u8(..6) {
                0 => assert!(decoder.conceal(None, pcm)),
                1 | 2 => _ = decoder.resume(NextPayload::new(&payload, 1 << random.u8(..24))),
                _ => {}
            }
            if info.fec_frames > 0 && random.bool() {
                decoder.recover(&payload, pcm).unwrap();
            }
            decoder.decode(&payload, pcm).unwrap();
            assert_eq!(pcm.iter().find(|sample| !(-1.0..=1.0).contains(*sample)), None, "{payload:?}");
        }
    }
}
