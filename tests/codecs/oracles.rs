//! Comparisons with other implementations. The one with libopus is a unit test, under the `audiopus` feature.

use std::io::{Seek, Write};
use std::process::Command;

use crate::testing::snr_db;
use crate::{decode, decoder, encode, parse, speech, speech_with_pauses};

fn pipe(command: &mut Command, input: &[u8]) -> Vec<u8> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input).unwrap();
    file.rewind().unwrap();
    let output = command.stdin(file).output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn ffmpeg(from: &str, to: &str, input: &[u8]) -> Vec<u8> {
    pipe(Command::new("ffmpeg").args(format!("-v error -f {from} -i - -f {to} -").split(' ')), input)
}

fn samples(bytes: &[u8]) -> Vec<f32> {
    bytes.as_chunks().0.iter().map(|&pair| f32::from(i16::from_le_bytes(pair)) / 32768.0).collect()
}

fn bytes(audio: &[f32]) -> Vec<u8> {
    audio.iter().flat_map(|sample| ((sample * 32768.0).round() as i16).to_le_bytes()).collect()
}

#[test]
#[ignore = "needs ffmpeg"]
fn g711_and_g722_decode_any_bytes_as_ffmpeg_does() {
    let mut random = fastrand::Rng::with_seed(8);
    let noise: Vec<u8> = (0..=255).chain((0..20_000).map(|_| random.u8(..))).collect();
    for (format, name) in [("pcmu/8000", "mulaw -ar 8000"), ("pcma/8000", "alaw -ar 8000"), ("g722/8000", "g722")] {
        let payloads = [encode(format, 20, speech(2.0)), vec![noise.clone()]].concat();
        assert!(
            decode(&mut *decoder(format), &payloads) == samples(&ffmpeg(name, "s16le", &payloads.concat())),
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn g722_encodes_as_ffmpeg_does() {
    let pcm = bytes(&speech(2.0)(16_000));
    assert!(encode("g722/8000", 20, speech(2.0)).concat() == ffmpeg("s16le -ar 16000", "g722", &pcm));
}

#[test]
#[ignore = "needs ffmpeg"]
fn gsm_decodes_speech_and_any_frames_as_libgsm_does() {
    let mut random = fastrand::Rng::with_seed(9);
    let noise = (0..33 * 2000).map(|index| if index % 33 == 0 { random.u8(0xd0..0xe0) } else { random.u8(..) });
    let theirs = ffmpeg("s16le -ar 8000", "gsm", &bytes(&speech(2.0)(8000)));
    let payloads = [encode("gsm/8000", 20, speech(2.0)), vec![theirs, noise.collect()]].concat();
    let expected = samples(&ffmpeg("gsm -c:a libgsm", "s16le", &payloads.concat()));
    assert!(decode(&mut *decoder("gsm/8000"), &payloads) == expected);
}

/// ffmpeg's arithmetic is close to the standard's, but not the same. At 40 kbit/s its predictor leaks twice as fast as
/// the standard's, so that rate is held to spandsp alone.
#[test]
#[ignore = "needs ffmpeg"]
fn g726_decodes_much_as_ffmpeg_does_in_both_orders() {
    for (prefix, container) in [("", "g726le"), ("aal2-", "g726")] {
        for bits in 2..=4 {
            let name = format!("{container} -code_size {bits}");
            let coded = ffmpeg("s16le -ar 8000", &name, &bytes(&speech(2.0)(8000)));
            let theirs = samples(&ffmpeg(&format!("{name} -sample_rate 8000"), "s16le", &coded));
            let snr = snr_db(&theirs, &decode(&mut *decoder(&format!("{prefix}g726-{}/8000", 8 * bits)), &[coded]));
            assert!(snr > 28.0, "{name}: {snr} dB");
        }
    }
}

#[test]
#[ignore = "needs libspandsp-dev"]
fn g726_encodes_and_decodes_as_spandsp_does() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("spandsp");
    pipe(Command::new("cc").args(["-x", "c", "-", "-o"]).arg(&program).arg("-lspandsp"), include_bytes!("spandsp.c"));
    // Tones that start and stop exercise the transition detector.
    let tones = (0..8000).map(|n| 0.3 * (n as f32 * [1.6, 0.0, 0.9, 2.3][n / 1000 % 4]).sin());
    let audio: Vec<f32> = speech(2.0)(8000).into_iter().chain(tones).collect();
    for kbits in [16, 24, 32, 40] {
        let format = format!("g726-{kbits}/8000");
        let spandsp = |verb, input: &[u8]| pipe(Command::new(&program).arg(verb).arg(kbits.to_string()), input);
        let payloads = encode(&format, 20, |_| audio.clone());
        assert!(payloads.concat() == spandsp("encode", &bytes(&audio)), "{format}");
        assert!(
            decode(&mut *decoder(&format), &payloads) == samples(&spandsp("decode", &payloads.concat())),
            "{format}"
        );
    }
}

/// ffmpeg has the main body's post-filter and the codec crate has annex A's, so they differ a little.
#[cfg(feature = "g729")]
#[test]
#[ignore = "needs ffmpeg"]
fn g729_decodes_much_as_ffmpeg_does() {
    let payloads = encode("g729/8000", 20, speech(4.0));
    let snr =
        snr_db(&samples(&ffmpeg("g729", "s16le", &payloads.concat())), &decode(&mut *decoder("g729/8000"), &payloads));
    assert!(snr > 15.0, "{snr} dB");
}

/// Takes octet-aligned payloads of one frame, which are storage frames behind a mode request.
fn opencore(format: &str, payloads: &[Vec<u8>]) -> Vec<f32> {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("opencore");
    let libraries = ["-lopencore-amrwb", "-lopencore-amrnb"];
    pipe(Command::new("cc").args(["-x", "c", "-", "-o"]).arg(&program).args(libraries), include_bytes!("opencore.c"));
    let padded = payloads.iter().flat_map(|payload| payload[1..].iter().chain(&[0; 61]).take(61));
    samples(&pipe(Command::new(program).arg(parse(format).name()), &padded.copied().collect::<Vec<_>>()))
}

#[test]
#[ignore = "needs libopencore-amrwb-dev and libopencore-amrnb-dev"]
fn every_amr_mode_and_every_change_of_mode_decodes_as_opencore_does() {
    for (format, modes) in [("amr-wb/16000;octet-align=1", 0..9), ("amr/8000;octet-align=1", 0..8)] {
        let payloads: Vec<_> =
            modes.flat_map(|mode| encode(&format!("{format};mode-set={mode}"), 20, speech(1.0))).collect();
        let (ours, theirs) = (decode(&mut *decoder(format), &payloads), opencore(format, &payloads));
        assert_eq!(ours.len(), theirs.len());
        assert_eq!(ours.iter().zip(&theirs).position(|(a, b)| a != b), None, "{format}: {} dB", snr_db(&theirs, &ours));
    }
}

#[test]
#[ignore = "needs libopencore-amrwb-dev and libopencore-amrnb-dev"]
fn amr_comfort_noise_decodes_as_in_opencore() {
    let narrow = (0..8).map(|mode| format!("amr/8000;mode-set={mode}"));
    for format in narrow.chain(["amr-wb/16000;mode-set=2".into()]) {
        let (format, no_data) = (&format!("{format};octet-align=1;dtx=1"), [0xf0, 0x7c]);
        let mut payloads = encode(format, 20, speech_with_pauses);
        assert!(payloads.iter().filter(|payload| payload.is_empty()).count() > 50);
        payloads.iter_mut().filter(|payload| payload.is_empty()).for_each(|payload| payload.extend(no_data));
        let (ours, theirs) = (decode(&mut *decoder(format), &payloads), opencore(format, &payloads));
        assert!(ours == theirs, "{format}: from {:?}", ours.iter().zip(&theirs).position(|(a, b)| a != b));
    }
}
