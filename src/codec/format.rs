//! What a payload type stands for.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::ConfigError;

/// A payload format, as SDP's `a=rtpmap` and `a=fmtp` lines give it.
///
/// Its text form is `NAME/CLOCK[/CHANNELS][;FMTP]`, in any letter case. Any name parses: whether there is a decoder
/// for it shows when it is given to a jitter buffer.
///
/// ```
/// use rtp_playout::codec::PayloadFormat;
///
/// let format: PayloadFormat = "AMR-WB/16000;octet-align=1".parse()?;
/// assert_eq!(format, PayloadFormat::new("amr-wb", 16_000, 1).with_fmtp("octet-align=1"));
/// # Ok::<(), rtp_playout::ConfigError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct PayloadFormat {
    name: String,
    clock_hz: u32,
    channels: usize,
    fmtp: String,
}

impl PayloadFormat {
    /// A format with no parameters.
    pub fn new(name: &str, clock_hz: u32, channels: usize) -> Self {
        Self { name: name.trim().to_ascii_lowercase(), clock_hz, channels, fmtp: String::new() }
    }

    /// Sets the parameters: what follows the payload type on an `a=fmtp` line.
    #[must_use]
    pub fn with_fmtp(mut self, fmtp: &str) -> Self {
        self.fmtp = fmtp.trim().into();
        self
    }

    /// The audio format that RFC 3551 (table 4) assigns to a payload type.
    pub fn of_static_type(payload_type: u8) -> Option<Self> {
        let (name, clock_hz, channels) = match payload_type {
            0 => ("pcmu", 8000, 1),
            3 => ("gsm", 8000, 1),
            4 => ("g723", 8000, 1),
            5 => ("dvi4", 8000, 1),
            6 => ("dvi4", 16_000, 1),
            7 => ("lpc", 8000, 1),
            8 => ("pcma", 8000, 1),
            9 => ("g722", 8000, 1),
            10 => ("l16", 44_100, 2),
            11 => ("l16", 44_100, 1),
            12 => ("qcelp", 8000, 1),
            13 => ("cn", 8000, 1),
            14 => ("mpa", 90_000, 1),
            15 => ("g728", 8000, 1),
            16 => ("dvi4", 11_025, 1),
            17 => ("dvi4", 22_050, 1),
            18 => ("g729", 8000, 1),
            _ => return None,
        };
        Some(Self::new(name, clock_hz, channels))
    }

    /// The encoding's name, in lower case.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The rate at which RTP timestamps count.
    pub fn clock_hz(&self) -> u32 {
        self.clock_hz
    }

    /// The declared number of channels. Opus always declares two, whatever it carries.
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// The parameters, or an empty string.
    pub fn fmtp(&self) -> &str {
        &self.fmtp
    }

    /// The rate of the audio itself. It is the clock rate, except for G.722 (RFC 3551, section 4.5.2).
    pub fn sample_rate_hz(&self) -> u32 {
        if self.name == "g722" { 16_000 } else { self.clock_hz }
    }

    /// An error that names this format and what is wrong with it.
    pub(crate) fn invalid(&self, problem: &str) -> ConfigError {
        ConfigError::Invalid(format!("{:?}: {problem}", self.to_string()))
    }
}

/// What the codecs ask of their formats.
#[cfg_attr(not(all(feature = "internals", feature = "opus", feature = "amr-wb")), allow(dead_code))]
impl PayloadFormat {
    /// The value of a parameter. One that stands alone, as some gateways write `octet-align`, reads as "1".
    pub(crate) fn parameter(&self, key: &str) -> Option<&str> {
        let mut pairs = self.fmtp.split(';').map(|item| item.split_once('=').unwrap_or((item, "1")));
        pairs.find(|(name, _)| name.trim().eq_ignore_ascii_case(key)).map(|(_, value)| value.trim())
    }

    pub(super) fn is_on(&self, key: &str) -> bool {
        self.parameter(key) == Some("1")
    }

    pub(super) fn number(&self, key: &str, allowed: RangeInclusive<u32>) -> Result<Option<u32>, ConfigError> {
        let refusal = || self.invalid(&format!("{key} must be from {} to {}", allowed.start(), allowed.end()));
        let parse = |text: &str| text.parse().ok().filter(|number| allowed.contains(number)).ok_or_else(refusal);
        self.parameter(key).map(parse).transpose()
    }

    pub(super) fn require_mono_at(&self, clock_hz: u32) -> Result<(), ConfigError> {
        if (self.clock_hz, self.channels) == (clock_hz, 1) {
            Ok(())
        } else {
            Err(self.invalid(&format!("only {}/{clock_hz}, with one channel, is supported", self.name)))
        }
    }
}

impl fmt::Display for PayloadFormat {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let channels = if self.channels == 1 { String::new() } else { format!("/{}", self.channels) };
        let separator = if self.fmtp.is_empty() { "" } else { ";" };
        formatter.pad(&format!("{}/{}{channels}{separator}{}", self.name, self.clock_hz, self.fmtp))
    }
}

impl FromStr for PayloadFormat {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let (rtpmap, fmtp) = text.split_once(';').unwrap_or((text, ""));
        let format = parse_rtpmap(rtpmap).ok_or_else(|| {
            ConfigError::Invalid(format!(
                "{text:?} is not a payload format: write NAME/CLOCK[/CHANNELS][;FMTP], such as opus/48000/2"
            ))
        })?;
        Ok(format.with_fmtp(fmtp))
    }
}

fn parse_rtpmap(text: &str) -> Option<PayloadFormat> {
    let mut fields = text.splitn(3, '/').map(str::trim);
    let name = fields.next().filter(|name| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic()))?;
    let clock_hz = fields.next()?.parse().ok().filter(|&clock_hz| clock_hz > 0)?;
    let channels = fields.next().unwrap_or("1").parse().ok().filter(|&channels| channels > 0)?;
    Some(PayloadFormat::new(name, clock_hz, channels))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_form_round_trips_in_any_case() {
        for (text, canonical) in [
            ("PCMU/8000", "pcmu/8000"),
            (" L16 / 44100 / 1 ", "l16/44100"),
            ("Opus/48000/2; useinbandfec=1;stereo=1", "opus/48000/2;useinbandfec=1;stereo=1"),
            ("red/48000/2;111/111", "red/48000/2;111/111"),
        ] {
            let format: PayloadFormat = text.parse().unwrap();
            assert_eq!(format.to_string(), canonical);
            assert_eq!(canonical.parse(), Ok(format));
        }
    }

    #[test]
    fn malformed_formats_are_refused() {
        for text in ["", "opus", "/8000", "pcmu/0", "pcmu/fast", "l16/8000/0", "l16/8000/1/1", "a\u{1b}b/8000"] {
            assert!(text.parse::<PayloadFormat>().is_err(), "{text:?}");
        }
    }

    #[test]
    fn parameters_are_found_whatever_their_spelling() {
        let format = PayloadFormat::new("AMR", 8000, 1).with_fmtp("Mode-Set = 0,2 ; octet-align");
        assert_eq!(format.parameter("mode-set"), Some("0,2"));
        assert_eq!(format.parameter("octet-align"), Some("1"));
        assert_eq!(format.parameter("crc"), None);
    }

    #[test]
    fn g722_runs_at_twice_its_clock() {
        let format = PayloadFormat::of_static_type(9).unwrap();
        assert_eq!((format.clock_hz(), format.sample_rate_hz()), (8000, 16_000));
    }
}
