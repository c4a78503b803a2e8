//! The types that output can be pulled as.

/// A type that audio can be pulled as: `f32` from -1 to 1, or `i16`.
pub trait Sample: Copy + sealed::FromUnit {}

impl Sample for f32 {}
impl Sample for i16 {}

pub(super) mod sealed {
    use crate::dsp::ROUNDER;

    pub trait FromUnit {
        fn from_unit(value: f32) -> Self;
    }

    impl FromUnit for f32 {
        #[inline]
        fn from_unit(value: f32) -> Self {
            value.clamp(-1.0, 1.0)
        }
    }

    impl FromUnit for i16 {
        #[inline]
        fn from_unit(value: f32) -> Self {
            ((value * 32768.0).clamp(-32768.0, 32767.0) + ROUNDER).to_bits() as i16
        }
    }
}
