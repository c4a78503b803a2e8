//! AMR (narrowband). The codec crate allocates a frame's parameter list inside its decoder.

use codec_core::codecs::amr::nb::bitstream::{parse, parse_sid_header};
use codec_core::codecs::amr::nb::decoder::Decoder;
use codec_core::codecs::amr::nb::dtx::RxFrameType;
use codec_core::codecs::amr::{AmrFrameType, AmrVariant};

use super::{Ahead, Amr, Frame, FrameDecoder};
use crate::ConfigError;
use crate::codec::{PayloadFormat, to_float};

#[derive(Default)]
pub(in crate::codec) struct NarrowBand {
    decoder: Decoder,
    /// A frame without speech is decoded in the mode of the last one that named any.
    mode: u8,
}

impl Amr<NarrowBand> {
    pub(in crate::codec) fn narrow(format: &PayloadFormat) -> Result<Self, ConfigError> {
        Self::with_codec(NarrowBand::default(), format)
    }
}

impl FrameDecoder for NarrowBand {
    const VARIANT: AmrVariant = AmrVariant::NarrowBand;

    fn decode(&mut self, frame: &Frame, _ahead: Option<Ahead>, pcm: &mut [f32]) {
        let received = match (frame.kind, parse_sid_header(frame.data())) {
            (AmrFrameType::Speech(mode), _) => {
                self.mode = mode.index();
                if frame.intact { RxFrameType::SpeechGood } else { RxFrameType::SpeechBad }
            }
            (AmrFrameType::Sid(_), Some(header)) if frame.intact => {
                self.mode = header.mode_index;
                if header.update { RxFrameType::SidUpdate } else { RxFrameType::SidFirst }
            }
            (AmrFrameType::Sid(_), _) => RxFrameType::SidBad,
            _ => RxFrameType::NoData,
        };
        let parameters = parse(frame.kind.frame_type_index(), frame.data()).unwrap_or_default();
        let samples = self.decoder.decode_typed(received, self.mode, &parameters);
        pcm.iter_mut().zip(samples).for_each(|(slot, sample)| *slot = to_float(sample));
    }

    fn reset(&mut self) {
        *self = Self::default();
    }
}
