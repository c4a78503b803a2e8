//! Signal processing that several methods share.

pub(crate) mod fft;
pub(crate) mod kernels;
pub(crate) mod lpc;
pub(crate) mod lsf;
pub(crate) mod mfcc;
#[doc(hidden)]
pub mod resample;
