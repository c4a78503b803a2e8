use std::ops::Range;

use super::Damage;

/// Turns one payload type's payloads into PCM. Implement it to add a codec.
///
/// PCM is interleaved `f32` in -1..=1, and a *frame* is one sample of every channel.
/// [`describe`](Self::describe) runs inside `push`. Everything else runs inside `pull`, in media order,
/// and must not allocate, lock, block or panic.
pub trait Decoder: Send {
    /// The rate of the decoded PCM, which need not be the RTP clock rate.
    fn sample_rate_hz(&self) -> u32;

    /// The number of decoded channels: 1 or 2.
    fn channels(&self) -> usize {
        1
    }

    /// Says what a payload holds, without decoding it.
    fn describe(&self, payload: &[u8]) -> Result<PayloadInfo, DecodeError>;

    /// Decodes a payload. `pcm` has room for exactly [`PayloadInfo::frames`].
    fn decode(&mut self, payload: &[u8], pcm: &mut [f32]) -> Result<(), DecodeError>;

    /// Whether a payload's audio depends on the payloads before it.
    ///
    /// A decoder that says no may be given payloads twice and out of order.
    fn is_stateful(&self) -> bool {
        true
    }

    /// Decodes the copy of the preceding audio that a payload carries as in-band FEC.
    /// `pcm` has room for exactly [`PayloadInfo::fec_frames`].
    fn recover(&mut self, _payload: &[u8], _pcm: &mut [f32]) -> Result<(), DecodeError> {
        Err(DecodeError)
    }

    /// Writes a payload that holds only this range of another's frames, and returns its length in bytes.
    ///
    /// Needed only if [`PayloadInfo::part_frames`] is set, and the range is in multiples of that. Runs inside `push`.
    fn extract(&self, _payload: &[u8], _frames: Range<usize>, _part: &mut [u8]) -> Result<usize, DecodeError> {
        Err(DecodeError)
    }

    /// Moves the decoder's state over missing audio, and writes its own concealment of it to `pcm`,
    /// which may have any length. Returns false if the codec has no concealment.
    fn conceal(&mut self, _next: Option<NextPayload<'_>>, _pcm: &mut [f32]) -> bool {
        false
    }

    /// Whether a trained model, rather than a fixed rule, makes what [`conceal`](Self::conceal) writes.
    fn conceals_by_model(&self) -> bool {
        false
    }

    /// Moves the decoder's state over a gap that the buffer's concealer fills, to suit the payload after it, which is
    /// decoded or recovered from next. The payload's distance is the gap's length.
    ///
    /// Returns false if it cannot, and then [`conceal`](Self::conceal) is asked for the gap's audio instead.
    fn resume(&mut self, _next: NextPayload<'_>) -> bool {
        false
    }

    /// How the audio just decoded may be wrong for the gap before it. The concealer repairs it accordingly.
    fn damage(&self) -> Damage {
        Damage::Unknown
    }

    /// Forgets the stream so far.
    fn reset(&mut self) {}
}

/// What a payload holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PayloadInfo {
    /// The length of its audio, at the decoder's sample rate.
    pub frames: usize,
    /// The length of the audio before it that [`Decoder::recover`] can restore.
    pub fec_frames: usize,
    /// Whether it announces a pause (DTX, SID), so that a lack of packets after it is no loss.
    pub starts_pause: bool,
    /// How many of its frames the sender has marked as lost or damaged, which decoding therefore conceals.
    pub lost_frames: usize,
    /// For a format whose packets may repeat earlier audio, the length of the parts that [`Decoder::extract`] can
    /// take from it. Otherwise 0.
    pub part_frames: usize,
}

impl PayloadInfo {
    /// Ordinary audio of this length.
    pub fn audio(frames: usize) -> Self {
        Self { frames, fec_frames: 0, starts_pause: false, lost_frames: 0, part_frames: 0 }
    }
}

/// The first payload beyond a gap.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct NextPayload<'a> {
    /// The payload, which has not been decoded yet.
    pub payload: &'a [u8],
    /// How far its start lies from the start of the audio now being concealed.
    pub distance_frames: usize,
}

impl<'a> NextPayload<'a> {
    /// A payload at this distance, for testing a decoder.
    pub fn new(payload: &'a [u8], distance_frames: usize) -> Self {
        Self { payload, distance_frames }
    }
}

/// The payload is not valid for its codec.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the payload is not valid for its codec")]
pub struct DecodeError;
