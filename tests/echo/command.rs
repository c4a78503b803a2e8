use std::path::Path;
use std::process::{Command, Output};

use crate::scene::{echo_of, talker};
use crate::{assert_above, drop_db};

const MODES: [&[&str]; 2] = [&[], &["--offline"]];

fn write(path: &Path, mono: &[f32], sample_rate: u32, channels: u16) {
    let spec = hound::WavSpec { channels, sample_rate, bits_per_sample: 16, sample_format: hound::SampleFormat::Int };
    let mut wav = hound::WavWriter::create(path, spec).unwrap();
    for sample in mono.iter().flat_map(|sample| std::iter::repeat_n(sample, channels.into())) {
        wav.write_sample((sample * 32768.0) as i16).unwrap();
    }
    wav.finalize().unwrap();
}

fn read(path: &Path) -> (hound::WavSpec, Vec<f32>) {
    let wav = hound::WavReader::open(path).unwrap();
    (wav.spec(), wav.into_samples::<i16>().map(|sample| f32::from(sample.unwrap()) / 32768.0).collect())
}

fn deecho(folder: &Path, out: &str, flags: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rtp-playout"));
    command.args(["deecho", "--sent", "sent.wav", "--received", "received.wav", "--out", out]);
    command.args(flags).current_dir(folder).output().unwrap()
}

#[test]
fn files_of_different_rates_lengths_and_channels_work() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    let sent = talker(1, 4, 24_000);
    write(&path("sent.wav"), &sent, 24_000, 2);
    for (step, channels) in [(2, 3), (4, 1)] {
        let echo: Vec<f32> = echo_of(&sent, 160, 24_000).into_iter().take(80_001).step_by(step).collect();
        write(&path("received.wav"), &echo, 24_000 / step as u32, channels);
        for flags in MODES {
            let output = deecho(folder.path(), "out.wav", flags);
            assert!(String::from_utf8_lossy(&output.stdout).contains("about 160 ms late"), "{output:?}");
            let ((format, received), (out_format, cleaned)) = (read(&path("received.wav")), read(&path("out.wav")));
            assert_eq!((out_format, cleaned.len()), (format, received.len()));
            assert_above(drop_db(&received[received.len() / 2..], &cleaned[received.len() / 2..]), 15.0);
        }
    }
}

#[test]
fn a_file_without_an_echo_comes_out_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    write(&path("sent.wav"), &[0.0; 16_000], 8_000, 1);
    write(&path("received.wav"), &talker(2, 3, 44_100), 44_100, 2);
    for flags in MODES {
        assert!(deecho(folder.path(), "out.wav", flags).stdout.starts_with(b"found no echo"));
        assert!(read(&path("out.wav")) == read(&path("received.wav")));
    }
}

#[test]
fn a_missing_input_or_an_output_over_an_input_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join("received.wav"), &talker(2, 1, 8_000), 8_000, 1);
    for (out, complaint) in [("out.wav", "cannot read sent.wav"), ("received.wav", "would be overwritten")] {
        let output = deecho(folder.path(), out, &[]);
        assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains(complaint), "{output:?}");
    }
}
