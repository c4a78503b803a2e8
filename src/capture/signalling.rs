//! The session descriptions that SIP has carried so far.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};

use super::network::{Segment, Transport};
use crate::sdp;

const MAX_ENDPOINTS: usize = 1 << 14;
const MAX_MESSAGE_BYTES: usize = 1 << 16;
const MAX_SECTION_BYTES: usize = 1 << 12;
const MAX_PARTIAL_MESSAGES: usize = 64;

/// The latest description of each audio endpoint that SIP has announced, over UDP or TCP.
#[derive(Debug, Default)]
pub struct Signalling {
    /// By port first, so that an endpoint behind a NAT can be found by its port alone.
    endpoints: BTreeMap<(u16, Option<IpAddr>), Announcement>,
    revision: u64,
    partial: VecDeque<PartialMessage>,
}

#[derive(Debug)]
struct Announcement {
    audio: sdp::Audio,
    call_id_hash: u32,
    revision: u64,
}

#[derive(Debug)]
struct PartialMessage {
    connection: (SocketAddr, SocketAddr),
    next_sequence: u32,
    bytes: Vec<u8>,
}

impl Signalling {
    /// The descriptions that apply to a flow: its receiver's, and then its sender's.
    pub fn describe(&self, source: SocketAddr, destination: SocketAddr) -> impl Iterator<Item = &sdp::Audio> {
        let exact = |at: SocketAddr| self.endpoints.get(&(at.port(), Some(at.ip())));
        let by_port = |at: SocketAddr| {
            let same_port = self.endpoints.range((at.port(), None)..).take_while(|(key, _)| key.0 == at.port());
            same_port.map(|(_, announcement)| announcement).max_by_key(|announcement| announcement.revision)
        };
        let found = match (exact(destination), exact(source)) {
            (None, None) => (by_port(destination), by_port(source)),
            found => found,
        };
        let ends = match found {
            // One of them is left over from an earlier call.
            (Some(a), Some(b)) if a.call_id_hash != b.call_id_hash => {
                [Some(if a.revision > b.revision { a } else { b }), None]
            }
            (receiver, sender) => [receiver, sender],
        };
        ends.into_iter().flatten().map(|announcement| &announcement.audio)
    }

    /// A number that changes whenever [`describe`](Self::describe) may answer differently.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub(super) fn observe(&mut self, segment: &Segment<'_>) {
        match segment.transport {
            Transport::Udp { is_truncated: false } if is_sip(segment.payload) => self.read_message(segment.payload),
            Transport::Udp { .. } => {}
            Transport::Tcp { sequence } => self.observe_tcp(segment, sequence),
        }
    }

    /// Follows segments that come in order, from one that starts a message.
    fn observe_tcp(&mut self, segment: &Segment<'_>, sequence: u32) {
        let connection = (segment.source, segment.destination);
        let awaited = self.partial.iter().position(|at| at.connection == connection && at.next_sequence == sequence);
        let mut bytes = match awaited.and_then(|index| self.partial.remove(index)) {
            Some(partial) => partial.bytes,
            None if is_sip(segment.payload.trim_ascii_start()) => Vec::new(),
            None => return,
        };
        bytes.extend(segment.payload);
        let mut rest = bytes.trim_ascii_start();
        while let Some((message, after)) = message_length(rest).and_then(|length| rest.split_at_checked(length)) {
            self.read_message(message);
            rest = after.trim_ascii_start();
        }
        if (1..MAX_MESSAGE_BYTES).contains(&rest.len()) {
            self.partial.truncate(MAX_PARTIAL_MESSAGES - 1);
            let next_sequence = sequence.wrapping_add(segment.payload.len() as u32);
            self.partial.push_front(PartialMessage { connection, next_sequence, bytes: rest.into() });
        }
    }

    fn read_message(&mut self, message: &[u8]) {
        let text = String::from_utf8_lossy(message);
        let call_id_hash = crc32fast::hash(header(&text, ["call-id", "i"]).unwrap_or_default().as_bytes());
        // The SDP reader skips the headers and any other parts of the body.
        for audio in sdp::audio(&text).unwrap_or_default() {
            let size: usize =
                audio.payloads.iter().map(|(_, format)| 64 + format.name().len() + format.fmtp().len()).sum();
            if audio.port != 0 && size <= MAX_SECTION_BYTES {
                self.revision += 1;
                let key = (audio.port, audio.address);
                self.endpoints.insert(key, Announcement { audio, call_id_hash, revision: self.revision });
            }
            if self.endpoints.len() > MAX_ENDPOINTS {
                let oldest_kept = self.revision - MAX_ENDPOINTS as u64 / 2;
                self.endpoints.retain(|_, announcement| announcement.revision > oldest_kept);
            }
        }
    }
}

/// RFC 3261 section 7: a status line starts with the version, and a request line ends with it.
fn is_sip(bytes: &[u8]) -> bool {
    let first_line = || bytes.split(|&byte| byte == b'\n').next().unwrap_or_default().trim_ascii_end();
    bytes.first().is_some_and(u8::is_ascii_uppercase)
        && (bytes.starts_with(b"SIP/2.0 ") || first_line().ends_with(b" SIP/2.0"))
}

/// A header's value, by its full or its compact name.
fn header<'a>(message: &'a str, names: [&str; 2]) -> Option<&'a str> {
    let mut headers = message.lines().take_while(|line| !line.is_empty()).filter_map(|line| line.split_once(':'));
    let found = headers.find(|(name, _)| names.iter().any(|wanted| name.trim().eq_ignore_ascii_case(wanted)));
    found.map(|(_, value)| value.trim())
}

/// The length of the message that starts here, once its headers are complete.
fn message_length(bytes: &[u8]) -> Option<usize> {
    let head = bytes.windows(4).position(|window| window == b"\r\n\r\n")? + 4;
    let body = header(&String::from_utf8_lossy(&bytes[..head]), ["content-length", "l"]).map(str::parse::<usize>);
    Some(head.saturating_add(body.and_then(Result::ok).unwrap_or(0)))
}
