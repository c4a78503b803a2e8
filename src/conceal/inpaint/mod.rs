use super::{Concealer, Model};
use crate::ConfigError;

/// Settings of the `inpaint` method.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct InpaintOptions {}

impl InpaintOptions {
    pub(super) fn set(&mut self, key: &str, _value: &str) -> Result<(), ConfigError> {
        Err(ConfigError::Invalid(format!("inpaint has no option {key:?}")))
    }
}

pub(super) fn build(_rate_hz: u32, _options: &InpaintOptions, _models: &[Model]) -> Result<Box<dyn Concealer>, ConfigError> {
    Err(ConfigError::Invalid("inpaint is not built yet".into()))
}

#[doc(hidden)]
pub mod internals {}
