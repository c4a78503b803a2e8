//! Payload formats that are not codecs: redundancy, telephone events and comfort noise.

pub(crate) mod events;
pub(crate) mod noise;
pub(crate) mod red;
