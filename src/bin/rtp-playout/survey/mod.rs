//! One pass over a capture, which finds its RTP streams and measures them.

mod payload_use;
mod sequence;
mod stream;

use std::collections::BTreeMap;
use std::net::SocketAddr;

use anyhow::Result;
use rtp_playout::capture::Datagram;
use rtp_playout::rtp::Packet;

use crate::capture_file::CaptureFile;
use crate::payloads::Payloads;
use crate::terminal::warn;
pub(crate) use payload_use::PayloadUse;
pub(crate) use stream::Stream;

const MAX_STREAMS: usize = 1 << 16;
/// A quarter of all encrypted UDP looks like the first packet of a new stream.
const MAX_CANDIDATES: usize = 1 << 14;
/// DNS, NTP, NetBIOS, mDNS and LLMNR, whose headers can pass for a run of RTP headers.
const OTHER_PROTOCOLS_PORTS: [u16; 6] = [53, 123, 137, 138, 5353, 5355];

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Flow {
    pub(crate) source: SocketAddr,
    pub(crate) destination: SocketAddr,
}

impl Flow {
    pub(crate) fn of(datagram: &Datagram<'_>) -> Self {
        Self { source: datagram.source, destination: datagram.destination }
    }
}

/// The RTP streams of a capture, in order of their first packets.
pub(crate) fn streams(capture: &mut CaptureFile, payloads: &Payloads) -> Result<Vec<Stream>> {
    let mut confirmed = BTreeMap::<(u32, Flow), Stream>::new();
    // Two generations, so that a candidate is not forgotten just before its second packet.
    let (mut candidates, mut older_candidates) = (BTreeMap::new(), BTreeMap::new());
    let (mut datagrams, mut is_full) = (0, false);
    capture.read("Reading", |datagram| {
        datagrams += 1;
        let Some(packet) = rtp_packet(datagram) else { return Ok(()) };
        let key = (packet.ssrc, Flow::of(datagram));
        if let Some(stream) = confirmed.get_mut(&key) {
            stream.observe(&packet, datagram, payloads);
            return Ok(());
        }
        let known = candidates.remove(&key).or_else(|| older_candidates.remove(&key));
        let mut stream = known.unwrap_or_else(|| Stream::new(&packet, datagram));
        stream.observe(&packet, datagram, payloads);
        if !stream.is_rtp() {
            candidates.insert(key, stream);
        } else if confirmed.len() < MAX_STREAMS {
            confirmed.insert(key, stream);
        } else {
            is_full = true;
        }
        if candidates.len() == MAX_CANDIDATES {
            older_candidates = std::mem::take(&mut candidates);
        }
        Ok(())
    })?;
    if is_full {
        warn(format!("only the first {MAX_STREAMS} streams were read; filter the capture with tcpdump or tshark"));
    }
    // A lone packet proves nothing, unless it is all that the capture holds.
    let whole_capture = candidates.into_values().filter(|stream| stream.packets == datagrams);
    let mut streams: Vec<Stream> = confirmed.into_values().chain(whole_capture).collect();
    streams.iter_mut().for_each(Stream::recognise_events);
    streams.sort_by_key(|stream| stream.start);
    Ok(streams)
}

/// The datagram as RTP. Of a truncated one, only the fixed header is read.
pub(crate) fn rtp_packet<'a>(datagram: &Datagram<'a>) -> Option<Packet<'a>> {
    if [datagram.source, datagram.destination].iter().any(|end| OTHER_PROTOCOLS_PORTS.contains(&end.port())) {
        return None;
    }
    if !datagram.is_truncated {
        return Packet::parse(datagram.payload).ok();
    }
    let mut header: [u8; 12] = *datagram.payload.first_chunk()?;
    header[0] &= 0xc0;
    let packet = Packet::parse(&header).ok()?;
    Some(Packet::new(packet.payload_type, packet.sequence, packet.timestamp, packet.ssrc, &[]))
}
