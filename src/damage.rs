//! What a decoder tells a concealer about the audio after a gap.

/// How audio decoded after a gap may be wrong, because the decoder's state had to be made up.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub enum Damage {
    /// In any way.
    #[default]
    Unknown,
    /// Hardly at all: the payload owed little to the audio before it.
    Negligible,
    /// The waveform is right, but each band may have the wrong level.
    BandLevels,
    /// The audio repeats a pitch cycle that was made up.
    PitchCycle {
        /// The gain with which it repeats that cycle, from 0 to about 1.
        pitch_gain: f32,
        /// How far the cycle could be trusted, from 0 to 1.
        trust: f32,
    },
}
