//! Mel-frequency cepstra.
