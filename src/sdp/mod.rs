//! Payload types from session descriptions.
