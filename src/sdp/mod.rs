//! Payload formats from a session description (RFC 8866).
//!
//! ```
//! use rtp_playout::{JitterBuffer, sdp};
//!
//! let answer = "v=0\r\nm=audio 5004 RTP/AVP 8 101\r\na=rtpmap:101 telephone-event/8000\r\n";
//! let buffer = JitterBuffer::builder(48_000).payloads(sdp::payloads(answer)?).build()?;
//! # Ok::<(), rtp_playout::ConfigError>(())
//! ```

use std::net::IpAddr;

use sdp_types::{Media, Session};

use crate::ConfigError;
use crate::codec::PayloadFormat;

/// One `m=audio` section.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Audio {
    /// Where its author receives, unless that is missing or given as a host name.
    pub address: Option<IpAddr>,
    /// The port on which its author receives. Zero declines the stream.
    pub port: u16,
    /// Its payload types, the most preferred first. One whose `a=rtpmap` is missing or malformed is left out.
    pub payloads: Vec<(u8, PayloadFormat)>,
    /// Whether the transport is SRTP.
    pub encrypted: bool,
}

/// The payload types of the first audio section that is in use, for [`Builder::payloads`](crate::Builder::payloads).
///
/// A description lists what its author will receive, so where offer and answer differ, pass your own.
pub fn payloads(text: &str) -> Result<Vec<(u8, PayloadFormat)>, ConfigError> {
    let chosen = audio(text)?.into_iter().min_by_key(|section| section.port == 0);
    let missing = || ConfigError::Invalid("the SDP has no m=audio line".into());
    chosen.map(|section| section.payloads).ok_or_else(missing)
}

/// Every audio section, in order. Line ends, letter case, indentation and a byte-order mark make no difference.
pub fn audio(text: &str) -> Result<Vec<Audio>, ConfigError> {
    let session = Session::parse(normalise(text).as_bytes());
    let session = session.map_err(|_| ConfigError::Invalid("the SDP has a malformed m= or c= line".into()))?;
    let section = |media: &Media| {
        let connection = media.connections.first().or(session.connection.as_ref());
        // A multicast address is followed by its time to live.
        let address = connection.and_then(|line| line.connection_address.split('/').next()?.parse().ok());
        Audio { address, port: media.port, payloads: formats(media), encrypted: media.proto.contains("savp") }
    };
    Ok(session.medias.iter().filter(|media| media.media == "audio").map(section).collect())
}

/// Keeps only the lines that matter here, so that a fault in any other cannot stop the strict parser.
fn normalise(text: &str) -> String {
    let mut kept = String::from("v=0\n");
    for line in text.trim_start_matches('\u{feff}').split(['\r', '\n']) {
        let line = line.split_whitespace().collect::<Vec<_>>().join(" ").to_ascii_lowercase();
        if ["m=", "c=in ", "a=rtpmap:", "a=fmtp:"].iter().any(|start| line.starts_with(start)) {
            kept.extend([&line, "\n"]);
        }
    }
    kept
}

fn formats(media: &Media) -> Vec<(u8, PayloadFormat)> {
    let attribute = |name: &str, payload_type: u8| {
        media.attributes.iter().filter(|line| line.attribute == name).find_map(|line| {
            let (number, value) = line.value.as_deref()?.trim().split_once(' ')?;
            (number.parse() == Ok(payload_type)).then_some(value)
        })
    };
    let mut is_listed = [false; 128];
    let listed = media.fmt.split(' ').filter_map(|number| number.parse::<u8>().ok());
    listed
        .filter(|&number| number < 128 && !std::mem::replace(&mut is_listed[usize::from(number)], true))
        .filter_map(|payload_type| {
            let mapped = attribute("rtpmap", payload_type).and_then(|rtpmap| rtpmap.parse().ok());
            let format = mapped.or_else(|| PayloadFormat::of_static_type(payload_type))?;
            Some((payload_type, format.with_fmtp(attribute("fmtp", payload_type).unwrap_or_default())))
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const OFFER: &str = "v=0\no=broken\ns=\nc=IN IP4 192.0.2.1\nt=0 0\n\
        m=video 5006 RTP/AVP 96\na=rtpmap:96 VP8/90000\n\
        m=audio 0 RTP/AVP 8\n\
        m=audio 5004 RTP/SAVP 96 0 97 0\nc=IN IP6 2001:db8::1\na=fmtp:96 octet-align=1\na=rtpmap:96 AMR-WB/16000\n";

    fn expected() -> Vec<(u8, PayloadFormat)> {
        vec![(96, "amr-wb/16000;octet-align=1".parse().unwrap()), (0, "pcmu/8000".parse().unwrap())]
    }

    #[test]
    fn payloads_come_from_the_audio_section_in_use() {
        assert_eq!(payloads(OFFER), Ok(expected()));
    }

    #[test]
    fn a_section_has_its_own_address_or_else_the_sessions() {
        let found: Vec<_> =
            audio(OFFER).unwrap().iter().map(|a| (a.address.unwrap().to_string(), a.encrypted)).collect();
        assert_eq!(found, [("192.0.2.1".into(), false), ("2001:db8::1".into(), true)]);
    }

    #[test]
    fn spelling_makes_no_difference() {
        let marked = format!("\u{feff}{}", &OFFER[OFFER.find("m=audio").unwrap()..]);
        let spaced = OFFER.replace(' ', " \t").replace('\n', " \n\n  ");
        for text in [OFFER.replace('\n', "\r\n"), OFFER.replace('\n', "\r"), OFFER.to_uppercase(), marked, spaced] {
            assert_eq!(payloads(&text), Ok(expected()), "{text:?}");
        }
    }

    #[test]
    fn text_without_usable_audio_is_an_error() {
        for text in ["", "hello", "v=0\nm=video 9 RTP/AVP 34", "m=audio many RTP/AVP 0"] {
            assert!(payloads(text).is_err(), "{text:?}");
        }
    }
}
