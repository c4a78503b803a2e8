//! Suppression of our own echo in the received stream.

#[doc(hidden)]
pub mod internals {}
