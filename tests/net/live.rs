//! For tests that run real programs in real time. The softphone and WebRTC examples' tests share it.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

const SENTENCES: &str = "The north gate opens at seven. Bring a warm coat, two maps, and whatever fruit is left.";

/// A child process that does not outlive its test.
pub struct Running(pub Child);

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let child = command.stdin(Stdio::null()).spawn();
        Self(child.unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program())))
    }

    /// Its exit code.
    pub fn wait(&mut self) -> i32 {
        let deadline = Instant::now() + Duration::from_secs(90);
        loop {
            if let Some(status) = self.0.try_wait().unwrap() {
                return status.code().expect("no signal killed it");
            }
            assert!(Instant::now() < deadline, "the program did not end");
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// What is left of its piped standard output, once it has ended well.
    pub fn finish(&mut self) -> String {
        assert_eq!(self.wait(), 0);
        std::io::read_to_string(self.0.stdout.take().unwrap()).unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The last word of the next line, which is where the programs announce their address. Reads nothing beyond it.
pub fn announced(output: &mut Option<impl Read>) -> String {
    let mut line = String::new();
    BufReader::with_capacity(1, output.as_mut().unwrap()).read_line(&mut line).unwrap();
    line.split_whitespace().last().expect("the program announces an address").into()
}

/// Writes about five seconds of synthetic speech at 16 kHz.
pub fn speak(path: &Path) {
    assert_eq!(
        Running::start(Command::new("flite").args(["-voice", "slt", "-t", SENTENCES, "-o"]).arg(path)).wait(),
        0
    );
}

/// The level of each 10 ms.
pub fn envelope(samples: &[f32], rate_hz: usize) -> Vec<f32> {
    let rms = |block: &[f32]| (block.iter().map(|sample| sample * sample).sum::<f32>() / block.len() as f32).sqrt();
    samples.chunks_exact(rate_hz / 100).map(rms).collect()
}

pub fn wav_envelope(path: &Path) -> Vec<f32> {
    let wav = hound::WavReader::open(path).unwrap();
    let spec = wav.spec();
    let samples: Vec<f32> = match spec.sample_format {
        hound::SampleFormat::Float => wav.into_samples().map(Result::unwrap).collect(),
        hound::SampleFormat::Int => wav.into_samples::<i16>().map(|s| f32::from(s.unwrap()) / 32768.0).collect(),
    };
    envelope(&samples, spec.sample_rate as usize * usize::from(spec.channels))
}

/// Asserts that the speech came out at its level. It is matched piece by piece, because playout may stretch it.
pub fn assert_heard(sent: &[f32], played: &[f32]) {
    let backwards: Vec<f32> = sent.iter().rev().copied().collect();
    let (likeness, control) = (likeness(sent, played), likeness(&backwards, played));
    println!("likeness {likeness:.3}; of the speech backwards, {control:.3}");
    assert!(likeness > 0.85, "the speech did not come out");
    assert!(control < 0.75, "the measure cannot tell the speech from something else");
}

/// The mean, over pieces of 1.5 s, of the share of a piece's variance that its best match explains.
fn likeness(sent: &[f32], played: &[f32]) -> f32 {
    const PIECE: usize = 150;
    let best = |piece: &[f32]| {
        let mean = piece.iter().sum::<f32>() / PIECE as f32;
        let variance: f32 = piece.iter().map(|level| (level - mean).powi(2)).sum();
        let error = |other: &[f32]| piece.iter().zip(other).map(|(a, b)| (a - b).powi(2)).sum::<f32>();
        1.0 - played.windows(PIECE).map(error).fold(variance, f32::min) / variance
    };
    let scores: Vec<f32> = sent.chunks_exact(PIECE).map(best).collect();
    scores.iter().sum::<f32>() / scores.len() as f32
}
