//! The `rtp-playout` command.

fn main() {}
