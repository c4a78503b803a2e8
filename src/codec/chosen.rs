//! A decoder, with whatever it can do beyond the public trait.

use std::ops::{Deref, DerefMut};

use super::Decoder;

/// A decoder that can carry on from our concealment rather than its own.
pub trait Resumable: Decoder {
    /// Whether [`resume`](Self::resume) can take the place of `conceal` before this payload.
    fn can_resume_into(&self, payload: &[u8]) -> bool;

    /// The pitch period in samples that a voiced payload, or its FEC, declares.
    fn pitch_period(&mut self, payload: &[u8], fec: bool) -> Option<f32>;

    /// Offers our mono concealment around the start of the next payload.
    fn resume(&mut self, lead_in: &[f32]);

    /// Whether the payload decoded last, after `resume`, hardly depended on the audio before it.
    fn stood_alone(&self) -> bool;
}

/// The decoder of a payload type.
pub enum ChosenDecoder {
    /// One with only the public trait.
    Plain(Box<dyn Decoder>),
    /// One whose own concealment comes from a trained model.
    Modelled(Box<dyn Decoder>),
    /// One that takes a lead-in after a gap.
    Resumable(Box<dyn Resumable>),
}

impl ChosenDecoder {
    pub(crate) fn plain(decoder: impl Decoder + 'static) -> Self {
        Self::Plain(Box::new(decoder))
    }
}

impl Deref for ChosenDecoder {
    type Target = dyn Decoder;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Plain(decoder) | Self::Modelled(decoder) => &**decoder,
            Self::Resumable(decoder) => &**decoder,
        }
    }
}

impl DerefMut for ChosenDecoder {
    fn deref_mut(&mut self) -> &mut Self::Target {
        match self {
            Self::Plain(decoder) | Self::Modelled(decoder) => &mut **decoder,
            Self::Resumable(decoder) => &mut **decoder,
        }
    }
}
