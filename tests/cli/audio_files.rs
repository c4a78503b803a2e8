//! Audio files of every kind, put through `simulate` with nothing in the way.

use crate::Folder;
use crate::fixtures::*;

const SIMULATE: &str = "simulate in --out out.wav --codec L16/8000 --fixed-delay 60";

fn heard(file: Vec<u8>) -> Vec<i16> {
    let folder = Folder::with("in", file);
    folder.run(SIMULATE).succeeds();
    folder.wav("out.wav").samples.split_off(480)
}

fn encoded(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/cli/audio/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn find(file: &[u8], name: &[u8; 4]) -> Vec<usize> {
    (0..file.len()).filter(|&at| file[at..].starts_with(name)).collect()
}

fn replace(mut file: Vec<u8>, old: &[u8; 4], new: &[u8; 4]) -> Vec<u8> {
    let at = find(&file, old)[0];
    file[at..at + 4].copy_from_slice(new);
    file
}

/// One sample early or late would bring the likeness under 0.98.
#[track_caller]
fn assert_is_the_tone(name: &str, file: Vec<u8>) {
    let folder = Folder::with("in", file);
    assert_eq!(folder.run(SIMULATE).succeeds().stderr, "", "{name}");
    let audio = &folder.wav("out.wav").samples[480..];
    let likeness = likeness(&tone(4000), audio, 0);
    assert!(audio.len() == 4000 && likeness > 0.99, "{name}: {} samples, {likeness}", audio.len());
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
    assert!(heard([&flac[..], b"TAG", &[b'a'; 125]].concat()) == whole);
    let folder = Folder::with("in", &flac[..flac.len() / 2]);
    folder.run(SIMULATE).warns("cut short");
    assert!(folder.wav("out.wav").samples[480..][..16_000] == whole[..16_000]);
}

#[test]
fn compressed_files_lose_their_encoders_delay_and_padding() {
    for name in ["tone.mp3", "tone.ogg", "tone.m4a", "lossless.m4a", "tone.aiff"] {
        assert_is_the_tone(name, encoded(name));
    }
    #[cfg(feature = "opus")]
    assert_is_the_tone("tone.opus", encoded("tone.opus"));
    let tags = [&b"ID3\x04\0\0\0\0\0\x03abc"[..], b"ID3\x03\0\0\0\0\0\0", &[0; 5000]].concat();
    assert_is_the_tone("tagged MP3", [&tags[..], &encoded("tone.mp3"), b"TAG", &[b'a'; 125]].concat());
}

#[test]
fn apples_tag_serves_for_an_edit_list() {
    let boxed = |kind: &[u8; 4], parts: &[&[u8]]| {
        let body = parts.concat();
        [&(body.len() as u32 + 8).to_be_bytes()[..], kind, &body].concat()
    };
    let (mean, name) = (boxed(b"mean", &[b"\0\0\0\0com.apple.iTunes"]), boxed(b"name", &[b"\0\0\0\0iTunSMPB"]));
    let data = boxed(b"data", &[b"\0\0\0\x01\0\0\0\0 00000000 00000400 00000060 0000000000000FA0"]);
    let list = boxed(b"ilst", &[&boxed(b"----", &[&mean, &name, &data])]);
    let file = replace(replace(encoded("tone.m4a"), b"edts", b"free"), b"udta", b"free");
    let movie_at = find(&file, b"moov")[0];
    let movie = boxed(b"moov", &[&file[movie_at + 4..], &boxed(b"udta", &[&boxed(b"meta", &[&[0; 4], &list])])]);
    assert_is_the_tone("Apple's M4A", [&file[..movie_at - 4], &movie].concat());
}

#[test]
fn files_that_state_no_length_or_were_joined_are_read_to_their_end() {
    for name in ["headless.mp3", "tone.aac"] {
        let audio = heard(encoded(name));
        assert!(audio.len() > 5000 && likeness(&tone(4000), &audio, 1200) > 0.99, "{name}");
    }
    assert!(heard(encoded("tone.mp3").repeat(3)).len() >= 3 * 4000);
    assert!(heard(encoded("tone.ogg").repeat(2)) == heard(encoded("tone.ogg")).repeat(2));
}

#[test]
fn what_is_left_of_a_damaged_file_is_read_with_a_warning() {
    let cut = |name| (name, encoded(name)[..encoded(name).len() - 150].to_vec());
    let (ogg, pages) = (encoded("tone.ogg"), find(&encoded("tone.ogg"), b"OggS"));
    let without_page = |page: usize| ("tone.ogg", [&ogg[..pages[page]], &ogg[pages[page + 1]..]].concat());
    let files = ["tone.mp3", "tone.ogg", "tone.aac", "tone.aiff"].map(cut);
    let mut corrupt = ogg.clone();
    corrupt[pages[pages.len() - 1] - 1] ^= 1;
    let holed = [without_page(3), without_page(pages.len() - 2), ("tone.ogg", corrupt)];
    for (name, file) in files.into_iter().chain(holed) {
        let folder = Folder::with("in", file);
        folder.run(SIMULATE).warns("damaged or cut short");
        assert!(folder.wav("out.wav").samples[480..][..600] == heard(encoded(name))[..600], "{name}");
    }
}

#[test]
fn training_reads_every_kind_of_file_in_its_folder() {
    let folder = Folder::with("BAD.MP3", "text");
    folder.write("good.m4a", encoded("tone.m4a"));
    let outcome = folder.run("train nmf . --out out.model");
    assert!(outcome.stderr.contains("BAD.MP3") && outcome.stderr.contains("too little speech"), "{outcome:?}");
}

#[test]
fn other_files_are_refused_with_a_way_out() {
    let simulate = |file: &[u8]| Folder::with("in", file).run(SIMULATE);
    simulate(b"Text, and so on").fails("not WAV, FLAC, MP3", "ffmpeg");
    simulate(b"OggS and so on, but no more").fails("damaged", "ffmpeg");
    simulate(&encoded("tone.m4a")[..1000]).fails("cut short", "copy it again");
    simulate(&replace(encoded("tone.m4a"), b"mp4a", b"samr")).fails("codec", "ffmpeg");
    // So many channels that symphonia's count of a frame's bytes overflows.
    simulate(&replace(encoded("tone.aiff"), b"\0\x12\0\x01", b"\0\x12\x80\0")).fails("damaged", "ffmpeg");
    let raw_samples: Vec<u8> = tone(40_000).iter().flat_map(|sample| (sample / 100).to_le_bytes()).collect();
    simulate(&raw_samples).fails("cannot read in", "ffmpeg");
    simulate(&wav(2, 4, 1, 8000, false, &[0; 100])).fails("encoding 2", "ffmpeg");
    simulate(&wav(1, 16, 0, 8000, false, &[0; 100])).fails("not supported", "ffmpeg");
    simulate(&plain_wav(0, &tone(100))).fails("0 Hz", "ffmpeg");
    simulate(&plain_wav(8000, &tone(100))[..30]).fails("damaged", "again");
    simulate(&plain_wav(8000, &[])).fails("cannot read in", "no audio");
    Folder::new().run(SIMULATE).fails("cannot read in", "check the path");
}
