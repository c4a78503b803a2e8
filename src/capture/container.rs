//! The three file formats, each a series of timed frames.

use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use pcap_parser::{Block, PcapHeader};

use super::input::Input;
use super::{Error, NO_ADDRESS};

const SECTION_BLOCK: u32 = 0x0a0d_0d0a;
const INTERFACE_BLOCK: u32 = 1;
const OBSOLETE_PACKET_BLOCK: u32 = 2;
const SIMPLE_PACKET_BLOCK: u32 = 3;
const PACKET_BLOCK: u32 = 6;
/// In both kinds of packet block that have a time.
const PACKET_DATA_AT: usize = 28;
const MAX_INTERFACES: usize = 1 << 16;

pub(super) enum Container {
    Pcap(PcapHeader),
    PcapNg(Section),
    RtpDump { destination: SocketAddr },
}

#[derive(Clone)]
pub(super) struct Frame {
    pub(super) time: Duration,
    /// Whose clock gave the time, if one did.
    pub(super) interface: Option<usize>,
    pub(super) link: Link,
    /// Where the frame lies in the record just taken.
    pub(super) bytes: Range<usize>,
}

#[derive(Clone, Copy)]
pub(super) enum Link {
    /// A number from tcpdump's list of link types.
    Type(i32),
    /// A bare UDP payload.
    Udp { destination: SocketAddr, is_truncated: bool },
    /// A frame without a time, which cannot be played.
    Untimed,
}

#[derive(Default)]
pub(super) struct Section {
    is_big_endian: bool,
    interfaces: Vec<Interface>,
}

struct Interface {
    link_type: i32,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Container {
    pub(super) fn open(input: &mut Input<'_>) -> Result<Self, Error> {
        let start = input.peek_up_to(256)?;
        if start.starts_with(&SECTION_BLOCK.to_be_bytes()) {
            Ok(Self::PcapNg(Section::default()))
        } else if start.starts_with(b"#!rtpplay1.0") {
            // "#!rtpplay1.0 address/port\n", and then 16 bytes that say the same in binary.
            let line = start.split(|&byte| byte == b'\n').next().unwrap_or_default();
            let (destination, length) = (rtpdump_address(line).unwrap_or(NO_ADDRESS), line.len() + 1 + 16);
            input.take_record(length)?;
            Ok(Self::RtpDump { destination })
        } else {
            let (_, header) = pcap_parser::parse_pcap_header(start).map_err(|_| Error::NotACapture)?;
            input.take_record(header.size())?;
            Ok(Self::Pcap(header))
        }
    }

    pub(super) fn next_frame(&mut self, input: &mut Input<'_>) -> Result<Option<Frame>, Error> {
        match self {
            Self::Pcap(header) => next_pcap_frame(header, input),
            Self::PcapNg(section) => section.next_frame(input),
            Self::RtpDump { destination } => next_rtpdump_frame(*destination, input),
        }
    }
}

fn word(bytes: &[u8], at: usize, is_big_endian: bool) -> u32 {
    let word = bytes[at..].as_chunks().0[0];
    if is_big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) }
}

fn next_pcap_frame(header: &PcapHeader, input: &mut Input<'_>) -> Result<Option<Frame>, Error> {
    let Some(head) = input.peek::<16>()? else { return Ok(None) };
    let field = |at| word(&head, at, header.is_bigendian());
    let (seconds, fraction, length) = (field(0), field(4), field(8));
    let start = if header.is_modified_format() { 24 } else { 16 };
    let end = input.take_record((length as usize).saturating_add(start))?.len();
    let nanoseconds = u64::from(fraction) * if header.is_nanosecond_precision() { 1 } else { 1000 };
    let time = Duration::from_secs(seconds.into()) + Duration::from_nanos(nanoseconds);
    // The upper half of the link type describes the frame check sequence.
    Ok(Some(Frame { time, interface: Some(0), link: Link::Type(header.network.0 & 0xffff), bytes: start..end }))
}

impl Section {
    fn next_frame(&mut self, input: &mut Input<'_>) -> Result<Option<Frame>, Error> {
        while let Some(head) = input.peek::<12>()? {
            let kind = word(&head, 0, self.is_big_endian);
            if kind == SECTION_BLOCK {
                *self = Self { is_big_endian: word(&head, 8, true) == 0x1a2b_3c4d, interfaces: Vec::new() };
            }
            let length = word(&head, 4, self.is_big_endian) as usize;
            let record = input.take_record(length.max(head.len()))?;
            if length < head.len() || word(record, length - 4, self.is_big_endian) as usize != length {
                return Err(Error::Damaged);
            }
            match kind {
                INTERFACE_BLOCK => self.add_interface(record)?,
                PACKET_BLOCK | OBSOLETE_PACKET_BLOCK => {
                    return self.frame(kind, record).map(Some).ok_or(Error::Damaged);
                }
                SIMPLE_PACKET_BLOCK => {
                    return Ok(Some(Frame { time: Duration::ZERO, interface: None, link: Link::Untimed, bytes: 0..0 }));
                }
                _ => {}
            }
        }
        Ok(None)
    }

    fn add_interface(&mut self, record: &[u8]) -> Result<(), Error> {
        let parse = if self.is_big_endian { pcap_parser::parse_block_be } else { pcap_parser::parse_block_le };
        let Ok((_, Block::InterfaceDescription(block))) = parse(record) else { return Err(Error::Damaged) };
        if self.interfaces.len() < MAX_INTERFACES {
            // pcap-parser reads neither binary resolutions nor big-endian offsets.
            let base: u128 = if block.if_tsresol & 0x80 == 0 { 10 } else { 2 };
            self.interfaces.push(Interface {
                link_type: block.linktype.0 & 0xffff,
                ticks_per_second: base.saturating_pow(u32::from(block.if_tsresol & 0x7f)),
                offset_seconds: if self.is_big_endian { block.if_tsoffset.swap_bytes() } else { block.if_tsoffset },
            });
        }
        Ok(())
    }

    /// The obsolete block differs only in giving half of the interface's field to a count of drops.
    fn frame(&self, kind: u32, record: &[u8]) -> Option<Frame> {
        let room_bytes = record.len().checked_sub(PACKET_DATA_AT + 4)?;
        let [first, time_high, time_low, length] = [8, 12, 16, 20].map(|at| word(record, at, self.is_big_endian));
        let index = match kind {
            PACKET_BLOCK => first,
            _ if self.is_big_endian => first >> 16,
            _ => first & 0xffff,
        } as usize;
        let interface = self.interfaces.get(index).filter(|_| length as usize <= room_bytes)?;
        Some(Frame {
            time: interface.time(u64::from(time_high) << 32 | u64::from(time_low)),
            interface: Some(index),
            link: Link::Type(interface.link_type),
            bytes: PACKET_DATA_AT..PACKET_DATA_AT + length as usize,
        })
    }
}

impl Interface {
    fn time(&self, ticks: u64) -> Duration {
        let nanoseconds = (u128::from(ticks) * 1_000_000_000 / self.ticks_per_second).cast_signed();
        let shifted = nanoseconds + i128::from(self.offset_seconds) * 1_000_000_000;
        Duration::from_nanos(shifted.clamp(0, u64::MAX.into()) as u64)
    }
}

fn rtpdump_address(line: &[u8]) -> Option<SocketAddr> {
    let (address, port) = str::from_utf8(line).ok()?.split_whitespace().nth(1)?.split_once('/')?;
    Some(SocketAddr::new(address.parse().ok()?, port.parse().ok()?))
}

/// A record starts with its own length, the packet's original length (0 for RTCP) and a time in milliseconds.
fn next_rtpdump_frame(destination: SocketAddr, input: &mut Input<'_>) -> Result<Option<Frame>, Error> {
    let Some(head) = input.peek::<8>()? else { return Ok(None) };
    let [length, original] = [0, 2].map(|at| usize::from(u16::from_be_bytes([head[at], head[at + 1]])));
    let captured = length.checked_sub(head.len()).ok_or(Error::Damaged)?;
    input.take_record(length)?;
    let link = Link::Udp { destination, is_truncated: original > captured };
    Ok(Some(Frame {
        time: Duration::from_millis(word(&head, 4, true).into()),
        interface: Some(0),
        link,
        bytes: head.len()..length,
    }))
}
