/// A setting that cannot work.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// No decoder of this name is built in, or its cargo feature is off.
    #[error("no decoder for codec {0:?} is built in")]
    UnknownCodec(String),
    /// A value is malformed or out of range. The text names the value and what is allowed.
    #[error("{0}")]
    Invalid(String),
}
