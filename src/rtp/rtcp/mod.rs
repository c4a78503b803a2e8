//! RTCP from a receiver: what it notes of sender reports, and the reports that it sends back.

mod voip_metrics;

use std::time::Duration;

use rtcp_types::{
    Compound, ReceiverReport, ReportBlock, ReportBlockBuilder, RtcpPacketParser, RtcpPacketWriterExt, Sdes, SdesChunk,
    SdesItem, SenderReport, Unknown,
};

use crate::stats::Stats;

const SENDER_REPORT: u8 = 200;
const EXTENDED_REPORT: u8 = 207;
/// An SDES item's length is one byte.
const MAX_CNAME_BYTES: usize = 255;

#[derive(Debug, Clone, Copy)]
struct LastSenderReport {
    ssrc: u32,
    /// The middle 32 bits of its NTP timestamp.
    ntp_middle: u32,
    arrival: Duration,
}

/// The source's counts at the previous report.
#[derive(Debug, Clone, Copy, Default)]
struct Reported {
    ssrc: u32,
    expected: u64,
    received: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Reporter {
    /// Of the latest few senders, newest first, so that one on the same port does not displace ours.
    senders: [Option<LastSenderReport>; 4],
    reported: Reported,
}

impl Reporter {
    /// Notes the sender reports in a compound packet, up to any damage. Does not allocate.
    pub(crate) fn receive(&mut self, mut datagram: &[u8], arrival: Duration) {
        // `Compound` would parse, and allocate for, every other kind of packet too.
        while let [_, kind, high, low, ..] = *datagram
            && let Some((packet, rest)) =
                datagram.split_at_checked(4 + 4 * usize::from(u16::from_be_bytes([high, low])))
        {
            if kind == SENDER_REPORT
                && let Ok(report) = SenderReport::parse(packet)
            {
                let ssrc = report.ssrc();
                let known = self.senders.iter().position(|sender| sender.is_some_and(|sender| sender.ssrc == ssrc));
                let replaced = known.unwrap_or(self.senders.len() - 1);
                self.senders[..=replaced].rotate_right(1);
                self.senders[0] =
                    Some(LastSenderReport { ssrc, ntp_middle: (report.ntp_timestamp() >> 16) as u32, arrival });
            }
            datagram = rest;
        }
    }

    /// A compound packet: receiver report, CNAME (cut to 255 bytes) and, once there is a source, VoIP metrics.
    pub(crate) fn report(&mut self, stats: &Stats, own_ssrc: u32, cname: &str, now: Duration) -> Vec<u8> {
        let cname = SdesItem::builder(SdesItem::CNAME, &cname[..cname.floor_char_boundary(MAX_CNAME_BYTES)]);
        let description = Sdes::builder().add_chunk(SdesChunk::builder(own_ssrc).add_item(cname));
        let mut report = ReceiverReport::builder(own_ssrc);
        if let Some(ssrc) = stats.source.ssrc {
            report = report.add_report_block(self.block(stats, ssrc, now));
        }
        let metrics = stats.source.ssrc.map(|ssrc| voip_metrics::body(stats, own_ssrc, ssrc));
        let mut compound = Compound::builder().add_packet(report).add_packet(description);
        if let Some(body) = &metrics {
            compound = compound.add_packet(Unknown::builder(EXTENDED_REPORT, body));
        }
        let mut datagram = vec![0; 512];
        let length = compound.write_into(&mut datagram).expect("every field is in range, and the longest report fits");
        datagram.truncate(length);
        datagram
    }

    /// RFC 3550 section 6.4.1 and appendix A.3.
    fn block(&mut self, stats: &Stats, ssrc: u32, now: Duration) -> ReportBlockBuilder {
        let source = &stats.source;
        let current = Reported { ssrc, expected: source.rfc3550_expected, received: source.rfc3550_received };
        let mut before = std::mem::replace(&mut self.reported, current);
        if before.ssrc != ssrc || before.expected > current.expected || before.received > current.received {
            before = Reported::default();
        }
        let expected = current.expected - before.expected;
        let lost = expected.saturating_sub(current.received - before.received);
        let sender = self.senders.iter().flatten().find(|sender| sender.ssrc == ssrc);
        let since_sender = sender.map_or(Duration::ZERO, |sender| now.saturating_sub(sender.arrival));
        ReportBlock::builder(ssrc)
            .fraction_lost((256 * lost / expected.max(1)).min(255) as u8)
            .cumulative_lost(source.rfc3550_lost().clamp(-0x80_0000, 0x7f_ffff) as u32 & 0xff_ffff)
            .extended_sequence_number(source.highest_sequence)
            .interarrival_jitter((stats.delay.jitter.as_secs_f64() * f64::from(source.clock_hz)).round() as u32)
            .last_sender_report_timestamp(sender.map_or(0, |sender| sender.ntp_middle))
            .delay_since_last_sender_report_timestamp((since_sender.as_secs_f64() * 65536.0) as u32)
    }
}
