//! Reads WAV and FLAC files, and writes 16-bit WAV files.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rtp_playout::codec::PayloadFormat;
use rtp_playout::internals::codec::make_decoder;
use rtp_playout::internals::resample::{RATES_HZ, resample};

use crate::files::{cannot_read, cannot_write};
use crate::terminal::warn;

const CONVERT: &str = "convert it with `ffmpeg -i FILE out.wav`";

/// A whole recording.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Audio {
    pub(crate) rate_hz: u32,
    pub(crate) channels: usize,
    /// Interleaved and finite, with full scale at 1.
    pub(crate) samples: Vec<f32>,
}

impl Audio {
    /// Reads a WAV or FLAC file, whatever it is named. The rate is one that `convert` takes.
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let bytes = fs::read(path).with_context(|| cannot_read(path))?;
        Self::from_bytes(&bytes).with_context(|| format!("cannot read {}", path.display()))
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let bytes = skip_id3_tag(bytes);
        let mut audio = match bytes.get(..4) {
            Some(b"RIFF" | b"RF64") => read_wav(bytes)?,
            Some(b"fLaC") => read_flac(bytes)?,
            _ => bail!("it is neither WAV nor FLAC; {CONVERT}"),
        };
        audio.samples.truncate(audio.frames() * audio.channels);
        ensure!(!audio.samples.is_empty(), "it holds no audio");
        let rate_hz = audio.rate_hz;
        ensure!((1_000..=768_000).contains(&rate_hz), "its rate of {rate_hz} Hz is outside 1 to 768 kHz; {CONVERT}");
        if !RATES_HZ.contains(&rate_hz) {
            // Only the ratio matters to the resampler.
            let (from, to) = if rate_hz < *RATES_HZ.start() { (4_000, 16_000) } else { (16_000, 4_000) };
            audio.samples = resample(&audio.samples, from, to, audio.channels);
            audio.rate_hz = rate_hz * (to / 4_000) / (from / 4_000);
        }
        Ok(audio)
    }

    pub(crate) fn frames(&self) -> usize {
        self.samples.len() / self.channels
    }

    /// The audio at a rate of 4 to 192 kHz. Another number of channels gets the mean of all in each.
    pub(crate) fn convert(&self, rate_hz: u32, channels: usize) -> Self {
        if channels == self.channels {
            return Self { rate_hz, channels, samples: resample(&self.samples, self.rate_hz, rate_hz, channels) };
        }
        let mean = |frame: &[f32]| frame.iter().sum::<f32>() / frame.len() as f32;
        let mono: Vec<f32> = self.samples.chunks_exact(self.channels).map(mean).collect();
        let mono = resample(&mono, self.rate_hz, rate_hz, 1);
        Self { rate_hz, channels, samples: mono.iter().flat_map(|&s| std::iter::repeat_n(s, channels)).collect() }
    }

    /// Writes a 16-bit WAV file.
    pub(crate) fn write(&self, path: &Path) -> Result<()> {
        let mut writer = WavWriter::create(path, self.rate_hz, self.channels)?;
        self.samples.chunks(4096 * self.channels).try_for_each(|block| writer.write(block))?;
        writer.finish()
    }
}

/// Some taggers put an ID3v2 tag before the real start of the file.
fn skip_id3_tag(bytes: &[u8]) -> &[u8] {
    let [b'I', b'D', b'3', _, _, _, a, b, c, d, rest @ ..] = bytes else { return bytes };
    let length = [a, b, c, d].into_iter().fold(0, |length, byte| length << 7 | usize::from(byte & 0x7f));
    rest.get(length..).unwrap_or(bytes)
}

/// The hound crate refuses too many real files: those written to a pipe, with odd chunks, G.711 or 64-bit samples.
fn read_wav(bytes: &[u8]) -> Result<Audio> {
    ensure!(bytes.get(8..12) == Some(b"WAVE"), "it is neither WAV nor FLAC; {CONVERT}");
    let (mut rest, mut format) = (&bytes[12..], None);
    while let [a, b, c, d, l0, l1, l2, l3, body @ ..] = rest {
        let length = u32::from_le_bytes([*l0, *l1, *l2, *l3]) as usize;
        match (&[*a, *b, *c, *d], format) {
            (b"fmt ", _) => format = body.get(..length).filter(|chunk| chunk.len() >= 16),
            (b"data", Some(format)) => {
                // A writer that cannot seek leaves the length at zero or near the largest number.
                let is_open_ended = length == 0 || length >= 0x7fff_0000;
                if length > body.len() && !is_open_ended {
                    warn("the WAV file is cut short; using the audio up to the cut");
                }
                return decode_wav(format, body.get(..length).filter(|_| length > 0).unwrap_or(body));
            }
            _ => {}
        }
        rest = body.get(length.saturating_add(length % 2)..).unwrap_or_default();
    }
    bail!("its WAV header is damaged or cut short; copy or record it again")
}

fn decode_wav(format: &[u8], data: &[u8]) -> Result<Audio> {
    const EXTENSIBLE: usize = 0xfffe;
    let word = |at: usize| format.get(at..at + 2).map_or(0, |b| usize::from(u16::from_le_bytes([b[0], b[1]])));
    let encoding = if word(0) == EXTENSIBLE { word(24) } else { word(0) };
    let (channels, rate_hz) = (word(2), (word(6) << 16 | word(4)) as u32);
    let width = word(12).checked_div(channels).unwrap_or(0);
    // Samples with fewer bits than their container fill its upper end, so only the container matters.
    let decode: fn(&[u8]) -> f32 = match (encoding, width) {
        (1, 1) => |b| (f32::from(b[0]) - 128.0) / 128.0,
        (1, 2) => |b| f32::from(i16::from_le_bytes([b[0], b[1]])) / 32768.0,
        (1, 3) => |b| i32::from_le_bytes([0, b[0], b[1], b[2]]) as f32 / 2_147_483_648.0,
        (1, 4) => |b| i32::from_le_bytes([b[0], b[1], b[2], b[3]]) as f32 / 2_147_483_648.0,
        (3, 4) => |b| f32::from_le_bytes([b[0], b[1], b[2], b[3]]),
        (3, 8) => |b| f64::from_le_bytes(std::array::from_fn(|k| b[k])) as f32,
        (6 | 7, 1) => {
            let law = PayloadFormat::new(if encoding == 6 { "pcma" } else { "pcmu" }, 8000, 1);
            let mut samples = vec![0.0; data.len()];
            make_decoder(&law, 8000, 1, false)?.decode(data, &mut samples)?;
            return Ok(Audio { rate_hz, channels, samples });
        }
        _ => bail!("WAV encoding {encoding} with {} bits a sample is not supported; {CONVERT}", word(14)),
    };
    let samples = data.chunks_exact(width).map(decode).map(|s| if s.is_finite() { s.clamp(-8.0, 8.0) } else { 0.0 });
    Ok(Audio { rate_hz, channels, samples: samples.collect() })
}

fn read_flac(bytes: &[u8]) -> Result<Audio> {
    let options = claxon::FlacReaderOptions { metadata_only: false, read_vorbis_comment: false };
    let mut reader = claxon::FlacReader::new_ext(bytes, options).with_context(|| format!("bad FLAC; {CONVERT}"))?;
    let info = reader.streaminfo();
    let (scale, mut samples) = (0.5f32.powi(info.bits_per_sample as i32 - 1), Vec::new());
    for sample in reader.samples() {
        match sample {
            Ok(sample) => samples.push(sample as f32 * scale),
            Err(error) if samples.is_empty() => bail!("{error}; {CONVERT}"),
            Err(error) => {
                if info.samples != Some(samples.len() as u64 / u64::from(info.channels)) {
                    warn(format!("the FLAC file is damaged or cut short ({error}); using the audio up to there"));
                }
                break;
            }
        }
    }
    Ok(Audio { rate_hz: info.sample_rate, channels: info.channels as usize, samples })
}

/// Writes a 16-bit WAV file as the audio comes. The file is complete after `flush`, `finish` or a drop.
/// Before that, and in a pipe, its header says that the audio runs to the end of the file.
pub(crate) struct WavWriter {
    file: File,
    path: PathBuf,
    rate_hz: u32,
    channels: usize,
    samples: usize,
    unwritten: Vec<[u8; 2]>,
}

impl WavWriter {
    const BLOCK_SAMPLES: usize = 1 << 15;
    /// The header takes the room of this many.
    const HEADER_SAMPLES: usize = 22;

    pub(crate) fn create(path: &Path, rate_hz: u32, channels: usize) -> Result<Self> {
        let mut file = File::create(path).with_context(|| cannot_write(path))?;
        file.write_all(&wav_header(rate_hz, channels, usize::MAX)).with_context(|| cannot_write(path))?;
        Ok(Self { file, path: path.into(), rate_hz, channels, samples: 0, unwritten: Vec::new() })
    }

    /// Appends interleaved samples, clipped to full scale.
    pub(crate) fn write(&mut self, samples: &[f32]) -> Result<()> {
        self.append(samples.iter().map(|sample| (sample * 32768.0).round() as i16))
    }

    pub(crate) fn write_i16(&mut self, samples: &[i16]) -> Result<()> {
        self.append(samples.iter().copied())
    }

    fn append(&mut self, samples: impl ExactSizeIterator<Item = i16>) -> Result<()> {
        const MAX_SAMPLES: usize = (u32::MAX as usize - 100) / 2;
        let fits = self.samples + samples.len() <= MAX_SAMPLES;
        ensure!(fits, "{} has reached the 4 GiB that a WAV file can hold; use a lower --rate", self.path.display());
        self.samples += samples.len();
        self.unwritten.extend(samples.map(i16::to_le_bytes));
        // Writes that end on a block's edge in the file cost the system a third less.
        let past_edge = (Self::HEADER_SAMPLES + self.samples) % Self::BLOCK_SAMPLES;
        if self.unwritten.len() > past_edge {
            self.write_out(self.unwritten.len() - past_edge).with_context(|| cannot_write(&self.path))?;
        }
        Ok(())
    }

    fn write_out(&mut self, samples: usize) -> io::Result<()> {
        let written = self.file.write_all(self.unwritten[..samples].as_flattened());
        self.unwritten.drain(..samples);
        written
    }

    /// Brings the file and its header up to date.
    pub(crate) fn flush(&mut self) -> Result<()> {
        self.write_out(self.unwritten.len())
            .and_then(|()| self.write_header())
            .with_context(|| cannot_write(&self.path))
    }

    fn write_header(&mut self) -> io::Result<()> {
        if self.file.metadata()?.is_file() {
            self.file.rewind()?;
            self.file.write_all(&wav_header(self.rate_hz, self.channels, self.samples))?;
            self.file.seek(SeekFrom::End(0))?;
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        self.flush()
    }
}

impl Drop for WavWriter {
    fn drop(&mut self) {
        // Without `finish` an error is already on its way, and this only saves what can be saved.
        let _ = self.flush();
    }
}

/// The start of a 16-bit WAV file.
pub(crate) fn wav_header(rate_hz: u32, channels: usize, samples: usize) -> Vec<u8> {
    const INTEGER_PCM: u32 = 1;
    let (channels, data_bytes) = (channels as u32, u32::try_from(samples.saturating_mul(2)).unwrap_or(u32::MAX));
    let format = [16, channels << 16 | INTEGER_PCM, rate_hz, rate_hz * 2 * channels, (16 << 16) | (2 * channels)];
    let (file_length, data_length) = (data_bytes.saturating_add(36).to_le_bytes(), data_bytes.to_le_bytes());
    [b"RIFF", &file_length[..], b"WAVEfmt ", format.map(u32::to_le_bytes).as_flattened(), b"data", &data_length]
        .concat()
}
