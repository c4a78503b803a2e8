//! The two libraries that can decode Opus, behind one interface.

/// libopus takes over when its feature is on.
#[cfg(feature = "audiopus")]
pub(in crate::codec) type Chosen = audiopus::coder::Decoder;
#[cfg(not(feature = "audiopus"))]
pub(in crate::codec) type Chosen = opus_rs::OpusDecoder;

pub(in crate::codec) trait Engine: Send + Sized {
    fn create(rate_hz: u32, channels: usize) -> Option<Self>;

    /// Fills `pcm` from a packet, from its FEC, or by concealment if it is empty. Says whether that worked.
    fn run(&mut self, packet: &[u8], fec: bool, pcm: &mut [f32], channels: usize) -> bool;
}

#[cfg(feature = "opus")]
impl Engine for opus_rs::OpusDecoder {
    fn create(rate_hz: u32, channels: usize) -> Option<Self> {
        Self::new(rate_hz as i32, channels).ok()
    }

    fn run(&mut self, packet: &[u8], fec: bool, pcm: &mut [f32], channels: usize) -> bool {
        let frames = pcm.len() / channels;
        let decode = if fec { Self::decode_fec } else { Self::decode };
        crate::codec::contain_panic(|| decode(self, packet, frames, pcm)) == Ok(Ok(frames))
    }
}

#[cfg(feature = "audiopus")]
impl Engine for audiopus::coder::Decoder {
    fn create(rate_hz: u32, channels: usize) -> Option<Self> {
        Self::new((rate_hz as i32).try_into().ok()?, (channels as i32).try_into().ok()?).ok()
    }

    fn run(&mut self, packet: &[u8], fec: bool, pcm: &mut [f32], channels: usize) -> bool {
        let frames = pcm.len() / channels;
        let decoded = pcm.try_into().and_then(|output| self.decode_float(packet.try_into().ok(), output, fec));
        decoded.is_ok_and(|decoded| decoded == frames)
    }
}
