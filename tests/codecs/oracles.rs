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
    let pcm: Vec<u8> = speech(2.0)(16_000).iter().flat_map(|x| ((x * 32768.0).round() as i16).to_le_bytes()).collect();
    assert!(encode("g722/8000", 20, speech(2.0)).concat() == ffmpeg("s16le -ar 16000", "g722", &pcm));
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
fn amr_wb_comfort_noise_decodes_as_in_opencore() {
    let (format, no_data) = ("amr-wb/16000;octet-align=1;mode-set=2;dtx=1", [0xf0, 0x7c]);
    let mut payloads = encode(format, 20, speech_with_pauses);
    assert!(payloads.iter().filter(|payload| payload.is_empty()).count() > 50);
    payloads.iter_mut().filter(|payload| payload.is_empty()).for_each(|payload| payload.extend(no_data));
    assert!(decode(&mut *decoder(format), &payloads) == opencore(format, &payloads));
}
