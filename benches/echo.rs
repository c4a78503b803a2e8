//! Processor time and memory.

fn main() {}
