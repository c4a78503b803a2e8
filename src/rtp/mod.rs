//! RTP packets, and the reports about them.

mod packet;
pub(crate) mod payload;
pub(crate) mod probation;
pub(crate) mod rtcp;
pub(crate) mod timeline;

pub(crate) use packet::is_rtcp;
pub use packet::{Packet, PushError};
