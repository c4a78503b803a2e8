//! Only the dependency is wanted.
