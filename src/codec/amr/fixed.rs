//! The 16-bit arithmetic in which TS 26.073 and TS 26.173 define the codecs.

use codec_core::codecs::amr::nb::codebook::Codevector;

/// The sample type of the codec crate's stages. Its module is private, so it is named through a public alias.
pub(super) type Word = <Codevector as IntoIterator>::Item;

pub(super) const fn word(value: i16) -> Word {
    Word { 0: value }
}

/// The overflow flags that the stages take. Their type is private too.
pub(super) fn flags<Flags: Default>() -> Flags {
    Flags::default()
}

pub(super) fn saturate(value: i64) -> i16 {
    value.clamp(i16::MIN.into(), i16::MAX.into()) as i16
}

pub(super) fn product(a: i16, b: i16) -> i64 {
    i64::from(a) * i64::from(b)
}

/// `value * fraction`, for a fraction in Q15, rounded down.
pub(super) fn scale(value: i16, fraction: i16) -> i16 {
    saturate(product(value, fraction) >> 15)
}

/// `value / 2^bits`, rounded to the nearest.
pub(super) fn round(value: i64, bits: u32) -> i16 {
    saturate((value + (1 << (bits - 1))) >> bits)
}
