//! Line spectral frequencies.
