use crate::damage::Damage;

/// Makes up audio for gaps in one channel. Implement it to add a method.
///
/// Every method runs inside `pull`, and must not allocate, lock, block or panic.
pub trait Concealer: Send {
    /// Writes the 10 ms (the sample rate over 100, rounded down) that start [`Gap::elapsed_samples`] into the gap.
    ///
    /// A gap's blocks are asked for in order, from `elapsed_samples == 0`. [`Gap::beyond`] can appear, grow or
    /// move closer between any two of them. Where the block reaches past the end of the gap, write the audio
    /// beyond, blended with the concealment if the join needs it.
    fn conceal(&mut self, gap: &Gap<'_>, block: &mut [f32]);

    /// How much of the audio beyond the gap [`conceal`](Self::conceal) still wants to rewrite.
    /// Asked before each block while that audio is known.
    fn join_samples(&self, _gap: &Gap<'_>) -> usize {
        0
    }

    /// Shows the concealer received audio as it plays, at most 10 ms at a time, and never concealed audio.
    /// `continues` is false when it does not follow straight on from the last call's.
    fn observe(&mut self, _audio: &[f32], _continues: bool) {}

    /// Forgets the talker, because the source has changed.
    fn reset(&mut self) {}

    /// Whether a trained or learned model, rather than a fallback, made the last block.
    fn used_model(&self) -> bool {
        false
    }

    /// Whether the decoder's own concealment should fill gaps, leaving to this only those of a codec that has none.
    fn defers_to_decoder(&self) -> bool {
        false
    }

    /// Whether gaps are meant to be silent, with no background noise either.
    fn is_silent(&self) -> bool {
        false
    }

    /// What has been learned about the talker, in a form that can be stored. May allocate.
    fn talker(&self) -> Option<super::Model> {
        None
    }
}

/// Lets a factory return a concealer from [`Method::build`](super::Method::build) as it is.
impl Concealer for Box<dyn Concealer> {
    fn conceal(&mut self, gap: &Gap<'_>, block: &mut [f32]) {
        (**self).conceal(gap, block);
    }

    fn join_samples(&self, gap: &Gap<'_>) -> usize {
        (**self).join_samples(gap)
    }

    fn observe(&mut self, audio: &[f32], continues: bool) {
        (**self).observe(audio, continues);
    }

    fn reset(&mut self) {
        (**self).reset();
    }

    fn used_model(&self) -> bool {
        (**self).used_model()
    }

    fn defers_to_decoder(&self) -> bool {
        (**self).defers_to_decoder()
    }

    fn is_silent(&self) -> bool {
        (**self).is_silent()
    }

    fn talker(&self) -> Option<super::Model> {
        (**self).talker()
    }
}

/// A gap, as far as it is known.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Gap<'a> {
    /// The 100 ms that played up to the start of the gap, concealment of earlier gaps included.
    pub history: &'a [f32],
    /// How many samples at the end of `history` were received rather than concealed.
    pub intact_samples: usize,
    /// How much of the gap has been filled so far.
    pub elapsed_samples: usize,
    /// The audio after the gap, once it has arrived.
    pub beyond: Option<Beyond<'a>>,
    /// The call's background noise for this block, for a long gap to fade to.
    pub background: &'a [f32],
    /// The talker's usual level over the call, as a mean square.
    pub speech_power: f32,
    /// Whether the thread was behind when the gap began.
    pub(crate) hurried: bool,
}

/// The audio after a gap.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Beyond<'a> {
    /// The length of the whole gap, from its start.
    pub gap_samples: usize,
    /// From one sample to 100 ms of unbroken audio.
    pub audio: &'a [f32],
    /// Whether it decoded wrongly at first, because the decoder's state had lost the audio before it.
    pub damaged: bool,
    /// In what way.
    pub(crate) damage: Damage,
}

impl<'a> Gap<'a> {
    /// The start of a gap with nothing beyond it, for testing a concealer of your own.
    pub fn new(history: &'a [f32], background: &'a [f32]) -> Self {
        let speech_power = crate::dsp::kernels::power(history);
        Self {
            history,
            intact_samples: history.len(),
            elapsed_samples: 0,
            beyond: None,
            background,
            speech_power,
            hurried: false,
        }
    }
}

impl<'a> Beyond<'a> {
    /// Undamaged audio after a gap of this length.
    pub fn new(gap_samples: usize, audio: &'a [f32]) -> Self {
        Self { gap_samples, audio, damaged: false, damage: Damage::Negligible }
    }
}
