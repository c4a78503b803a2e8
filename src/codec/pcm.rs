//! The codecs that code each sample by itself: G.711's two laws, and L16.

use super::{DecodeError, Decoder, PayloadFormat, PayloadInfo, to_float};
use crate::ConfigError;

const RATES_HZ: std::ops::RangeInclusive<u32> = 1000..=384_000;
const MU_LAW_BIAS: i16 = 0x84;
/// A-law inverts every other bit on the line.
const A_LAW_MASK: u8 = 0x55;

static MU_LAW: [f32; 256] = expansion_table(Law::Mu);
static A_LAW: [f32; 256] = expansion_table(Law::A);

#[derive(Debug, Clone, Copy)]
pub(super) enum Law {
    Mu,
    A,
    Linear,
}

pub(super) struct Pcm {
    law: Law,
    rate_hz: u32,
    channels: u8,
}

impl Pcm {
    pub(super) fn new(law: Law, format: &PayloadFormat) -> Result<Self, ConfigError> {
        if !RATES_HZ.contains(&format.clock_hz()) {
            return Err(format.invalid(&format!("the rate must be {} to {} Hz", RATES_HZ.start(), RATES_HZ.end())));
        }
        match format.channels() {
            channels @ 1..=2 => Ok(Self { law, rate_hz: format.clock_hz(), channels: channels as u8 }),
            _ => Err(format.invalid("only 1 or 2 channels can be played")),
        }
    }
}

impl Decoder for Pcm {
    fn sample_rate_hz(&self) -> u32 {
        self.rate_hz
    }

    fn channels(&self) -> usize {
        self.channels.into()
    }

    fn describe(&self, payload: &[u8]) -> Result<PayloadInfo, DecodeError> {
        let samples = if matches!(self.law, Law::Linear) { payload.len() / 2 } else { payload.len() };
        Ok(PayloadInfo::audio(if self.channels == 2 { samples / 2 } else { samples }))
    }

    fn decode(&mut self, payload: &[u8], pcm: &mut [f32]) -> Result<(), DecodeError> {
        match self.law {
            Law::Mu => look_up(&MU_LAW, payload, pcm),
            Law::A => look_up(&A_LAW, payload, pcm),
            Law::Linear => {
                for (sample, &bytes) in pcm.iter_mut().zip(payload.as_chunks().0) {
                    *sample = to_float(i16::from_be_bytes(bytes));
                }
            }
        }
        Ok(())
    }

    fn is_stateful(&self) -> bool {
        false
    }
}

fn look_up(table: &[f32; 256], codes: &[u8], pcm: &mut [f32]) {
    for (sample, &code) in pcm.iter_mut().zip(codes) {
        *sample = table[usize::from(code)];
    }
}

/// G.711 tables 1 and 2, scaled to 16 bits.
const fn expansion_table(law: Law) -> [f32; 256] {
    let mut table = [0.0; 256];
    let mut code = 0;
    while code < table.len() {
        let bits = code as u8 ^ if matches!(law, Law::Mu) { 0xff } else { A_LAW_MASK };
        let (segment, step) = (bits >> 4 & 7, (bits & 15) as i16);
        let magnitude = match (law, segment) {
            (Law::Mu, _) => (((step << 3) + MU_LAW_BIAS) << segment) - MU_LAW_BIAS,
            (_, 0) => (step << 4) + 8,
            _ => ((step << 4) + 0x108) << (segment - 1),
        };
        table[code] = to_float(if code >= 0x80 { magnitude } else { -magnitude });
        code += 1;
    }
    table
}

#[cfg(feature = "internals")]
mod encoding {
    use super::{A_LAW_MASK, Law, MU_LAW_BIAS, Pcm};
    use crate::ConfigError;
    use crate::codec::encoder::Encoder;
    use crate::codec::to_integer;

    impl Encoder for Pcm {
        fn sample_rate_hz(&self) -> u32 {
            self.rate_hz
        }

        fn channels(&self) -> usize {
            self.channels.into()
        }

        fn encode(&mut self, pcm: &[f32]) -> Result<Vec<u8>, ConfigError> {
            let samples = pcm.iter().map(|&sample| to_integer(sample));
            Ok(match self.law {
                Law::Mu => samples.map(compress_mu_law).collect(),
                Law::A => samples.map(compress_a_law).collect(),
                Law::Linear => samples.flat_map(i16::to_be_bytes).collect(),
            })
        }
    }

    fn sign_bit(sample: i16) -> u8 {
        if sample < 0 { 0 } else { 0x80 }
    }

    fn compress_mu_law(sample: i16) -> u8 {
        let biased = sample.saturating_abs().saturating_add(MU_LAW_BIAS);
        let segment = biased.ilog2() - 7;
        sign_bit(sample) | ((segment as u8) << 4 | (biased >> (segment + 3) & 15) as u8) ^ 0x7f
    }

    fn compress_a_law(sample: i16) -> u8 {
        let magnitude = sample.saturating_abs();
        let segment = (magnitude | 0x80).ilog2() - 7;
        (sign_bit(sample) | (segment as u8) << 4 | (magnitude >> (segment.max(1) + 3) & 15) as u8) ^ A_LAW_MASK
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(law: Law, channels: usize, payload: &[u8]) -> Vec<f32> {
        let mut decoder = Pcm::new(law, &PayloadFormat::new("any", 8000, channels)).unwrap();
        let mut pcm = vec![0.0; decoder.describe(payload).unwrap().frames * channels];
        decoder.decode(payload, &mut pcm).unwrap();
        pcm.iter().map(|sample| sample * 32768.0).collect()
    }

    #[test]
    fn g711_has_the_standards_end_points() {
        assert_eq!(decode(Law::Mu, 1, &[0xff, 0xfe, 0x7e, 0x80, 0x00]), [0.0, 8.0, -8.0, 32124.0, -32124.0]);
        assert_eq!(decode(Law::A, 1, &[0xd5, 0x55, 0xaa, 0x2a]), [8.0, -8.0, 32256.0, -32256.0]);
    }

    #[test]
    fn l16_is_big_endian_and_a_broken_last_frame_is_dropped() {
        assert_eq!(decode(Law::Linear, 2, &[0x80, 0x00, 0x01, 0x02, 0x03, 0x04, 0x05]), [-32768.0, 258.0]);
    }

    #[cfg(feature = "internals")]
    #[test]
    fn g711_encodes_each_of_its_levels_exactly() {
        use crate::codec::encoder::Encoder;
        for (law, levels) in [(Law::Mu, &MU_LAW), (Law::A, &A_LAW)] {
            let mut encoder = Pcm::new(law, &PayloadFormat::new("any", 8000, 1)).unwrap();
            assert_eq!(decode(law, 1, &encoder.encode(levels).unwrap()), levels.map(|level| level * 32768.0));
            assert!(decode(law, 1, &encoder.encode(&[2.0, -2.0]).unwrap()).iter().all(|peak| peak.abs() > 32000.0));
        }
    }
}
