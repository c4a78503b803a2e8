use super::{Concealer, Model};
use crate::ConfigError;

/// Settings of the `nmf` method.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct NmfOptions {}

impl NmfOptions {
    pub(super) fn set(&mut self, key: &str, _value: &str) -> Result<(), ConfigError> {
        Err(ConfigError::Invalid(format!("nmf has no option {key:?}")))
    }
}

pub(super) fn build(_rate_hz: u32, _options: &NmfOptions, _models: &[Model]) -> Result<Box<dyn Concealer>, ConfigError> {
    Err(ConfigError::Invalid("nmf is not built yet".into()))
}

#[doc(hidden)]
pub mod internals {}
