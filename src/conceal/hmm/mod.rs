use super::{Concealer, Model};
use crate::ConfigError;

/// Settings of the `hmm` method.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct HmmOptions {}

impl HmmOptions {
    pub(super) fn set(&mut self, key: &str, _value: &str) -> Result<(), ConfigError> {
        Err(ConfigError::Invalid(format!("hmm has no option {key:?}")))
    }
}

pub(super) fn build(_rate_hz: u32, _options: &HmmOptions, _models: &[Model]) -> Result<Box<dyn Concealer>, ConfigError> {
    Err(ConfigError::Invalid("hmm is not built yet".into()))
}

#[doc(hidden)]
pub mod internals {}
