//! The buffer's behaviour, through its public API and in virtual time.

#[path = "../common/mod.rs"]
mod common;

mod concealment;
mod delay;
mod limits;
mod lossless;
mod pauses;
mod properties;
mod repair;
mod sounds;
mod streams;
