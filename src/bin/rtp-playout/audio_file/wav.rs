//! Reads WAV files.
//!
//! Both hound and symphonia refuse too many real ones, such as those written to a pipe, RF64, and G.711 with a short
//! header.

use anyhow::{Result, bail, ensure};
use rtp_playout::codec::PayloadFormat;
use rtp_playout::internals::codec::make_decoder;

use super::{Audio, CONVERT, unknown_format};
use crate::terminal::warn;

pub(super) fn read(bytes: &[u8]) -> Result<Audio> {
    ensure!(bytes.get(8..12) == Some(b"WAVE"), unknown_format());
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
                return decode(format, body.get(..length).filter(|_| length > 0).unwrap_or(body));
            }
            _ => {}
        }
        rest = body.get(length.saturating_add(length % 2)..).unwrap_or_default();
    }
    bail!("its WAV header is damaged or cut short; copy or record it again")
}

fn decode(format: &[u8], data: &[u8]) -> Result<Audio> {
    const EXTENSIBLE: usize = 0xfffe;
    let word = |at: usize| format.get(at..at + 2).map_or(0, |b| usize::from(u16::from_le_bytes([b[0], b[1]])));
    let encoding = if word(0) == EXTENSIBLE { word(24) } else { word(0) };
    let (channels, rate_hz) = (word(2), (word(6) << 16 | word(4)) as u32);
    let width = word(12).checked_div(channels).unwrap_or(0);
    // Samples with fewer bits than their container fill its upper end, so only the container matters.
    let to_float: fn(&[u8]) -> f32 = match (encoding, width) {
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
    Ok(Audio { rate_hz, channels, samples: data.chunks_exact(width).map(to_float).collect() })
}
