//! The AMR and AMR-WB encoders.

use codec_core::codecs::amr::{AmrCodec, AmrFrameType, AmrMode, AmrVariant};
use codec_core::{CodecConfig, CodecError, FrameKind, VariableRateCodec};

use super::payload::{Frame, Layout, MAX_FRAMES};
use crate::ConfigError;
use crate::codec::encoder::Encoder;
use crate::codec::{PayloadFormat, to_integer};

const FRAME_MS: u32 = 20;

pub(in crate::codec) struct AmrEncoder {
    codec: AmrCodec,
    layout: Layout,
}

impl AmrEncoder {
    /// Encodes in the highest mode of `mode-set`. `dtx=1`, which is not one of the RFC's parameters, turns on DTX.
    pub(in crate::codec) fn new(
        variant: AmrVariant,
        format: &PayloadFormat,
        ptime_ms: u32,
    ) -> Result<Self, ConfigError> {
        let max_ms = MAX_FRAMES as u32 * FRAME_MS;
        if !ptime_ms.is_multiple_of(FRAME_MS) || ptime_ms > max_ms {
            return Err(format.invalid(&format!("the packet time must be a multiple of {FRAME_MS} ms, up to {max_ms}")));
        }
        if format.is_on("crc") {
            return Err(format.invalid("CRCs cannot be sent: leave out crc=1"));
        }
        let top = variant.speech_mode_count() - 1;
        let parse_mode = |text: &str| text.trim().parse().ok().filter(|&mode| mode <= top);
        let modes =
            format.parameter("mode-set").map_or(Some(vec![top]), |set| set.split(',').map(parse_mode).collect());
        let modes = modes.ok_or_else(|| format.invalid(&format!("mode-set must list modes from 0 to {top}")))?;
        let config = if variant == AmrVariant::WideBand { CodecConfig::amr_wb() } else { CodecConfig::amr_nb() };
        let codec = AmrCodec::new(&config.with_amr_mode_set(&modes).with_amr_dtx(format.is_on("dtx")));
        Ok(Self { codec: codec.map_err(cannot_encode)?, layout: Layout::new(variant, format)? })
    }

    fn encode_frame(&mut self, pcm: &[f32]) -> Result<Frame, CodecError> {
        let coded = self.codec.encode_frame(&pcm.iter().map(|&sample| to_integer(sample)).collect::<Vec<_>>())?;
        let kind = match coded.kind {
            FrameKind::Speech => AmrFrameType::Speech(AmrMode::new(self.codec.variant(), coded.mode)?),
            FrameKind::ComfortNoise => AmrFrameType::Sid(self.codec.variant()),
            FrameKind::NoData | FrameKind::Lost => AmrFrameType::NoData,
        };
        Ok(Frame::new(kind, &coded.data))
    }
}

fn cannot_encode(problem: CodecError) -> ConfigError {
    ConfigError::Invalid(format!("AMR cannot encode: {problem}"))
}

impl Encoder for AmrEncoder {
    fn sample_rate_hz(&self) -> u32 {
        self.codec.variant().sample_rate()
    }

    fn channels(&self) -> usize {
        1
    }

    fn encode(&mut self, pcm: &[f32]) -> Result<Vec<u8>, ConfigError> {
        let frames = pcm.chunks(self.codec.variant().frame_samples()).map(|frame| self.encode_frame(frame));
        let frames = frames.collect::<Result<Vec<_>, _>>().map_err(cannot_encode)?;
        let is_pause = frames.iter().all(|frame| frame.kind == AmrFrameType::NoData);
        Ok(if is_pause { Vec::new() } else { self.layout.write(&frames) })
    }
}
