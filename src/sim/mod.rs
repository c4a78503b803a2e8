//! A seeded network simulator.
