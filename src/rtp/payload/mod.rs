//! Payloads that are not coded audio.
