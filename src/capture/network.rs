//! From a link-layer frame to a UDP datagram or TCP segment, through IP fragmentation.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::defrag::IpDefragBuf;
use etherparse::{
    EtherType, IpFragOffset, IpNumber, Ipv6ExtensionSlice, LaxIpSlice, LaxNetSlice, LaxSlicedPacket, TcpSlice,
    UdpHeaderSlice,
};

const MAX_PARTIAL_PACKETS: usize = 64;
/// Short, because a fast sender soon uses the same identification again.
const FRAGMENT_LIFETIME: Duration = Duration::from_secs(5);

pub(super) struct Segment<'a> {
    pub(super) source: SocketAddr,
    pub(super) destination: SocketAddr,
    pub(super) transport: Transport,
    pub(super) payload: &'a [u8],
}

pub(super) enum Transport {
    Udp { is_truncated: bool },
    Tcp { sequence: u32 },
}

type LinkDecoder = fn(&[u8]) -> Option<LaxNetSlice<'_>>;

/// How to read the frames of a link type, by its number in tcpdump's list.
pub(super) fn link_decoder(link_type: i32) -> Option<LinkDecoder> {
    Some(match link_type {
        1 => |frame| after_ether_type(frame, 12, 14),
        // Linux cooked, versions 1 and 2.
        113 => |frame| after_ether_type(frame, 14, 16),
        276 => |frame| after_ether_type(frame, 0, 20),
        // Raw IP, under all its numbers.
        12 | 14 | 101 | 228 | 229 => ip_packet,
        // BSD loopback. Its address family differs between systems, so IP's own version field decides.
        0 | 108 => |frame| ip_packet(frame.get(4..)?),
        _ => return None,
    })
}

fn after_ether_type(frame: &[u8], type_at: usize, header_length: usize) -> Option<LaxNetSlice<'_>> {
    let (header, payload) = frame.split_at_checked(header_length)?;
    match EtherType(u16::from_be_bytes([header[type_at], header[type_at + 1]])) {
        EtherType::IPV4 | EtherType::IPV6 => ip_packet(payload),
        // Slower, but it sees through VLAN tags and the like.
        other => LaxSlicedPacket::from_ether_type(other, payload).net,
    }
}

fn ip_packet(bytes: &[u8]) -> Option<LaxNetSlice<'_>> {
    Some(LaxIpSlice::from_slice(bytes).ok()?.0.into())
}

/// IP packets of which only some fragments have come, the oldest first.
#[derive(Default)]
pub(super) struct Fragments {
    partial: VecDeque<Partial>,
    completed: Vec<u8>,
}

struct Partial {
    key: (IpAddr, IpAddr, IpNumber, u32),
    started: Duration,
    buffer: IpDefragBuf,
}

struct Fragment {
    identification: u32,
    offset: IpFragOffset,
    has_more: bool,
}

impl Fragments {
    /// The segment that this packet holds or completes. ICMP holds none, whatever it quotes.
    pub(super) fn segment<'a>(&'a mut self, packet: &LaxNetSlice<'a>, time: Duration) -> Option<Segment<'a>> {
        let ip = packet.ip_payload_ref().filter(|ip| matches!(ip.ip_number, IpNumber::UDP | IpNumber::TCP))?;
        let (source, destination, fragment) = addresses_and_fragment(packet)?;
        let bytes = match fragment.filter(|_| ip.fragmented) {
            // The rest of a truncated packet can never be put together, but its headers still count.
            Some(fragment) if ip.incomplete => (fragment.offset == IpFragOffset::ZERO).then_some(ip.payload)?,
            Some(fragment) => {
                let key = (source, destination, ip.ip_number, fragment.identification);
                self.add(key, &fragment, ip.payload, time)?
            }
            None => ip.payload,
        };
        let (ports, transport, payload) = if ip.ip_number == IpNumber::UDP {
            let header = UdpHeaderSlice::from_slice(bytes).ok()?;
            let length = usize::from(header.length());
            let payload = bytes.get(8..length).unwrap_or(&bytes[8..]);
            let transport = Transport::Udp { is_truncated: length > bytes.len() };
            ((header.source_port(), header.destination_port()), transport, payload)
        } else {
            let tcp = TcpSlice::from_slice(bytes).ok()?;
            let transport = Transport::Tcp { sequence: tcp.sequence_number() };
            ((tcp.source_port(), tcp.destination_port()), transport, tcp.payload())
        };
        Some(Segment {
            source: (source, ports.0).into(),
            destination: (destination, ports.1).into(),
            transport,
            payload,
        })
    }

    fn add(
        &mut self,
        key: (IpAddr, IpAddr, IpNumber, u32),
        fragment: &Fragment,
        bytes: &[u8],
        time: Duration,
    ) -> Option<&[u8]> {
        self.partial.retain(|partial| partial.started.abs_diff(time) < FRAGMENT_LIFETIME);
        let index = self.partial.iter().position(|partial| partial.key == key).unwrap_or_else(|| {
            if self.partial.len() == MAX_PARTIAL_PACKETS {
                self.partial.pop_front();
            }
            let buffer = IpDefragBuf::new(key.2, Vec::new(), Vec::new());
            self.partial.push_back(Partial { key, started: time, buffer });
            self.partial.len() - 1
        });
        let buffer = &mut self.partial[index].buffer;
        buffer.add(fragment.offset, fragment.has_more, bytes).ok()?;
        if !buffer.is_complete() {
            return None;
        }
        self.completed = self.partial.remove(index)?.buffer.take_bufs().0;
        Some(&self.completed)
    }
}

fn addresses_and_fragment(net: &LaxNetSlice<'_>) -> Option<(IpAddr, IpAddr, Option<Fragment>)> {
    match net {
        LaxNetSlice::Ipv4(packet) => {
            let header = packet.header();
            let (offset, has_more) = (header.fragments_offset(), header.more_fragments());
            let fragment = Fragment { identification: header.identification().into(), offset, has_more };
            Some((header.source_addr().into(), header.destination_addr().into(), Some(fragment)))
        }
        LaxNetSlice::Ipv6(packet) => {
            let fragment = packet.extensions().clone().into_iter().find_map(|extension| {
                let Ipv6ExtensionSlice::Fragment(header) = extension else { return None };
                let (offset, has_more) = (header.fragment_offset(), header.more_fragments());
                Some(Fragment { identification: header.identification(), offset, has_more })
            });
            Some((packet.header().source_addr().into(), packet.header().destination_addr().into(), fragment))
        }
        LaxNetSlice::Arp(_) => None,
    }
}
