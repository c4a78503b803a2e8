//! Audio files of every kind, put through `simulate` with nothing in the way.

use crate::Folder;
use crate::fixtures::*;

const SIMULATE: &str = "simulate in --out out.wav --codec L16/8000 --fixed-delay 60";

fn heard(file: Vec<u8>) -> Vec<i16> {
    let folder = Folder::with("in", file);
    folder.run(SIMULATE).succeeds();
    folder.wav("out.wav").samples.split_off(480)
}

#[test]
fn every_sample_format_gives_the_same_audio() {
    let audio: Vec<i16> = tone(1600).iter().map(|sample| sample & !0xff).collect();
    type Encode = fn(i16) -> Vec<u8>;
    let formats: [(u16, u16, Encode); 6] = [
        (1, 8, |s| vec![((s >> 8) + 128) as u8]),
        (1, 16, |s| s.to_le_bytes().into()),
        (1, 24, |s| (i32::from(s) << 16).to_le_bytes()[1..].into()),
        (1, 32, |s| (i32::from(s) << 16).to_le_bytes().into()),
        (3, 32, |s| (f32::from(s) / 32768.0).to_le_bytes().into()),
        (3, 64, |s| (f64::from(s) / 32768.0).to_le_bytes().into()),
    ];
    for (encoding, bits, encode) in formats {
        for (channels, is_extensible) in [(1, false), (6, true)] {
            let data: Vec<u8> = audio.iter().flat_map(|&sample| encode(sample).repeat(channels.into())).collect();
            assert!(
                heard(wav(encoding, bits, channels, 8000, is_extensible, &data)) == audio,
                "{encoding}, {bits} bits"
            );
        }
    }
}

#[test]
fn g711_is_expanded() {
    assert_eq!(heard(wav(6, 8, 1, 8000, false, &[0xaa, 0x2a].repeat(80))), [32_256, -32_256].repeat(80));
    assert_eq!(heard(wav(7, 8, 1, 8000, false, &[0x80, 0x00].repeat(80))), [32_124, -32_124].repeat(80));
}

#[test]
fn any_rate_is_converted() {
    let sine = |rate_hz: u32| -> Vec<i16> {
        let at = |n| 9000.0 * (std::f64::consts::TAU * 440.0 * f64::from(n) / f64::from(rate_hz)).sin();
        (0..rate_hz / 5).map(|n| at(n) as i16).collect()
    };
    for rate_hz in [2000, 11_025, 44_100, 384_000] {
        assert!(likeness(&sine(8000), &heard(plain_wav(rate_hz, &sine(rate_hz))), 0) > 0.999, "{rate_hz} Hz");
    }
}

#[test]
fn a_wav_written_to_a_pipe_or_cut_short_is_read_to_its_end() {
    let file = plain_wav(8000, &tone(1600));
    for unknown_length in [0, 0xff] {
        let mut piped = file.clone();
        piped[file.len() - 3204..][..4].fill(unknown_length);
        assert!(heard(piped) == tone(1600));
    }
    let folder = Folder::with("in", &file[..file.len() - 1599]);
    folder.run(SIMULATE).warns("cut short");
    assert!(folder.wav("out.wav").samples[480..] == tone(800));
}

#[test]
fn flac_is_read_behind_a_tag_and_up_to_a_cut() {
    let flac = include_bytes!("../../assets/demo.flac");
    let whole = heard(flac.into());
    assert!(whole.len() > 8 * 8000 && whole.iter().any(|&sample| sample > 5000));
    assert!(heard([b"ID3\x04\0\0\0\0\0\x03abc", &flac[..]].concat()) == whole);
    let folder = Folder::with("in", &flac[..flac.len() / 2]);
    folder.run(SIMULATE).warns("cut short");
    assert!(folder.wav("out.wav").samples[480..][..16_000] == whole[..16_000]);
}

#[test]
fn other_files_are_refused_with_a_way_out() {
    let simulate = |file: &[u8]| Folder::with("in", file).run(SIMULATE);
    simulate(b"OggS and so on").fails("neither WAV nor FLAC", "ffmpeg");
    simulate(&wav(2, 4, 1, 8000, false, &[0; 100])).fails("encoding 2", "ffmpeg");
    simulate(&wav(1, 16, 0, 8000, false, &[0; 100])).fails("not supported", "ffmpeg");
    simulate(&plain_wav(0, &tone(100))).fails("0 Hz", "ffmpeg");
    simulate(&plain_wav(8000, &tone(100))[..30]).fails("damaged", "again");
    simulate(&plain_wav(8000, &[])).fails("cannot read in", "no audio");
    Folder::new().run(SIMULATE).fails("cannot read in", "check the path");
}
