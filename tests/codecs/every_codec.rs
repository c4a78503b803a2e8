//! What all decoders promise.

use rtp_playout::codec::NextPayload;
use rtp_playout::internals::codec::{make_decoder, make_encoder};

use crate::testing::{snr_db, voice};
use crate::{decode, decoder, encode, parse, power_db, speech};

const FORMATS: &[&str] = &[
    "pcmu/8000",
    "pcma/8000/2",
    "l16/44100/2",
    "g722/8000",
    "opus/48000/2",
    "opus/48000/2;stereo=1;maxaveragebitrate=128000",
    "opus/48000/2;maxplaybackrate=16000;useinbandfec=1",
    "amr-wb/16000",
    "amr-wb/16000;octet-align=1;mode-set=0",
    "amr/8000",
    #[cfg(feature = "g729")]
    "g729/8000",
];

#[test]
fn speech_survives_a_round_trip() {
    for format in FORMATS {
        let mut decoder = decoder(format);
        let (rate_hz, channels) = (decoder.sample_rate_hz(), decoder.channels());
        let source_hz = make_encoder(&parse(format), 20).unwrap().sample_rate_hz();
        let heard: Vec<f32> =
            decode(&mut *decoder, &encode(format, 40, speech(1.0))).into_iter().step_by(channels).collect();
        assert_eq!(heard.len(), rate_hz as usize, "{format}");

        let said = rtp_playout::internals::resample::resample(&voice(source_hz, 1.0), source_hz, rate_hz, 1);
        let length = heard.len() * 9 / 10;
        let best = (0..rate_hz as usize / 100).map(|delay| snr_db(&said[..length], &heard[delay..][..length]));
        let best = best.fold(f32::MIN, f32::max);
        assert!(best > 2.0, "{format}: {best} dB");
    }
}

#[test]
fn a_reset_decoder_has_forgotten_the_stream() {
    for format in FORMATS {
        let (payloads, mut decoder) = (encode(format, 20, speech(0.6)), decoder(format));
        let fresh = decode(&mut *decoder, &payloads);
        decoder.reset();
        let mut concealed = [0.0; 480];
        decoder.conceal(None, &mut concealed);
        assert!(power_db(&concealed) < -55.0, "{format}");
        decoder.reset();
        // CELT's band energies start from silence, and take some frames to get to where a new decoder has them.
        let settled = if format.starts_with("opus") { fresh.len() / 2 } else { 0 };
        assert!(snr_db(&fresh[settled..], &decode(&mut *decoder, &payloads)[settled..]) > 20.0, "{format}");
    }
}

#[test]
fn concealment_goes_on_at_the_level_of_the_speech_in_blocks_of_any_length() {
    for format in FORMATS {
        let payloads = encode(format, 20, speech(0.4));
        let conceal = |block_frames: usize| {
            let mut decoder = decoder(format);
            let heard = decode(&mut *decoder, &payloads);
            let mut pcm = vec![0.0; decoder.sample_rate_hz() as usize / 50];
            let conceals = pcm.chunks_mut(block_frames).all(|block| decoder.conceal(None, block));
            conceals.then(|| (power_db(&pcm) - power_db(&heard[heard.len() - pcm.len()..]), pcm))
        };
        let whole = conceal(10_000);
        assert_eq!(whole.is_some(), ["opus", "amr", "g729"].iter().any(|name| format.starts_with(name)), "{format}");
        assert!(whole.as_ref().is_none_or(|(change_db, _)| (-12.0..6.0).contains(change_db)), "{format}");
        assert!(whole == conceal(37), "{format}");
    }
}

/// A panic inside a codec crate would show as an error from a payload that `describe` let through.
#[test]
fn mangled_payloads_are_refused_or_decode_to_finite_audio() {
    let mut random = fastrand::Rng::with_seed(7);
    for format in FORMATS {
        let payloads = encode(format, 20, speech(0.4));
        let mut decoder = make_decoder(&parse(format), 16_000, 2, true).unwrap();
        for _ in 0..1500 {
            let mut payload = payloads[random.usize(..payloads.len())].clone();
            match random.u8(..5) {
                0 => payload.truncate(random.usize(..payload.len())),
                1 => payload[0] = random.u8(..),
                2 => random.fill(&mut payload[2..]),
                3 => payload = (0..random.usize(..64)).map(|_| random.u8(..)).collect(),
                _ => {}
            }
            let mut pcm = vec![0.0; 160 * decoder.channels()];
            if random.u8(..4) == 0 {
                decoder.conceal(Some(NextPayload::new(&payload, random.usize(..2000))), &mut pcm);
                assert!(pcm.iter().all(|sample| sample.is_finite()));
            }
            let Ok(info) = decoder.describe(&payload) else { continue };
            pcm.resize(info.fec_frames * decoder.channels(), 0.0);
            assert!(info.fec_frames == 0 || decoder.recover(&payload, &mut pcm).is_ok(), "{format}: {payload:?}");
            pcm.resize(info.frames * decoder.channels(), 0.0);
            assert!(decoder.decode(&payload, &mut pcm).is_ok(), "{format}: {payload:?}");
            assert!(pcm.iter().all(|sample| sample.is_finite()), "{format}: {payload:?}");
        }
    }
}

#[test]
fn g722_is_readied_for_the_audio_after_a_gap() {
    let payloads = encode("g722/8000", 20, speech(4.0));
    let clean = decode(&mut *decoder("g722/8000"), &payloads);
    let snr = |bridges: bool| {
        let (mut decoder, mut expected, mut heard) = (decoder("g722/8000"), Vec::new(), Vec::new());
        for (turn, clean) in payloads.chunks_exact(10).zip(clean.chunks(3200)) {
            assert!(!decoder.conceal(bridges.then(|| NextPayload::new(&turn[3], 960)), &mut [0.0; 960]));
            heard.extend(decode(&mut *decoder, &turn[3..]));
            expected.extend(&clean[960..]);
        }
        snr_db(&expected, &heard)
    };
    assert!(snr(true) > snr(false) + 0.5, "{} against {}", snr(true), snr(false));
}

#[test]
fn formats_that_cannot_work_are_refused() {
    for format in
        ["gsm/8000", "l16/8000/3", "l16/10", "g722/44100", "amr-wb/8000", "amr/8000/2", "amr/8000;interleaving=4"]
    {
        assert!(make_decoder(&parse(format), 8000, 1, false).is_err(), "{format}");
    }
    for (format, ptime_ms) in [("opus/48000/2", 30), ("amr/8000", 30), ("amr/8000;mode-set=8", 20), ("pcmu/8000", 0)] {
        assert!(make_encoder(&parse(format), ptime_ms).is_err(), "{format}");
    }
}
