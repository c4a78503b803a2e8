use std::fs;
use std::path::Path;
use std::process::Command;

use rtp_playout::Model;

use crate::common::{Call, send, snr_db, vowel, without};
use crate::{files, using};

fn write_wav(path: &Path, audio: &[i16], sample_rate: u32) {
    let spec =
        hound::WavSpec { channels: 1, sample_rate, bits_per_sample: 16, sample_format: hound::SampleFormat::Int };
    let mut wav = hound::WavWriter::create(path, spec).unwrap();
    audio.iter().for_each(|&sample| wav.write_sample(sample).unwrap());
    wav.finalize().unwrap();
}

/// Runs `train nmf` in a folder. Returns whether it succeeded, and what it wrote to standard error.
fn train(folder: &Path, arguments: &[&str]) -> (bool, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rtp-playout"));
    let output = command.current_dir(folder).args(["train", "nmf"]).args(arguments).output().unwrap();
    (output.status.success(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn training_is_seeded_skips_what_it_cannot_read_and_fits_the_speech() {
    let root = tempfile::tempdir().unwrap();
    let speech = root.path().join("speech");
    fs::create_dir_all(speech.join("nested")).unwrap();
    write_wav(&speech.join("nested/LOUD.WAV"), &vowel(4.0, 22_050), 22_050);
    for name in ["notes.txt", "._a.wav", "broken.wav"] {
        fs::write(speech.join(name), "not audio").unwrap();
    }
    let [first, again, other] = ["1", "1", "2"].map(|seed| {
        let (succeeded, warnings) = train(root.path(), &["speech", "--seed", seed]);
        assert!(succeeded && warnings.lines().count() == 1 && warnings.contains("broken.wav"), "{warnings}");
        Model::from_bytes(&fs::read(root.path().join("nmf.model")).unwrap()).unwrap()
    });
    assert!(first == again && first != other);

    let audio = vowel(2.0, 8000);
    let packets = without(&send(&audio, 8000), |n| n % 10 == 5);
    let [trained, unsuited] = [first, Model::from_bytes(files::NMF_1).unwrap()].map(|model| {
        snr_db(&audio, &Call::play(using("nmf:adapt=off", 8000, 100.0).model(model), &packets).audio[800..])
    });
    assert!(trained > unsuited + 3.0, "{trained} dB against {unsuited} dB");
}

#[test]
fn a_folder_or_output_that_cannot_work_gets_one_line_with_the_cure() {
    let root = tempfile::tempdir().unwrap();
    ["empty", "silent"].into_iter().for_each(|name| fs::create_dir(root.path().join(name)).unwrap());
    write_wav(&root.path().join("silent/a.wav"), &[0; 80_000], 8000);
    for (arguments, cure) in [
        (&["missing"][..], "name a folder of speech"),
        (&["empty"], "name a folder of speech"),
        (&["silent"], "at least a few seconds"),
        (&["silent", "--out", "missing/a.model"], "a folder that exists"),
    ] {
        let (succeeded, error) = train(root.path(), arguments);
        assert!(!succeeded && error.lines().count() == 1 && error.contains(cure), "{error}");
    }
    assert!(!root.path().join("nmf.model").exists());
}
