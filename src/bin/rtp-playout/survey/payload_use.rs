//! What one payload type's packets in a stream give away about it.

use std::time::Duration;

use rtp_playout::codec::PayloadFormat;
use rtp_playout::rtp::Packet;

use crate::options::Output;
use crate::payloads::{Meaning, is_codec};

/// This many packets are examined for signs of encryption.
const SAMPLED_PACKETS: u32 = 64;

#[derive(Debug, Default)]
pub(crate) struct PayloadUse {
    pub(crate) payload_type: u8,
    /// The first meaning that it had.
    pub(crate) format: Option<PayloadFormat>,
    /// Whether `format` was recognised from the payloads alone.
    pub(crate) is_guessed: bool,
    pub(crate) packets: u64,
    pub(crate) empty_packets: u64,
    is_signalled_encrypted: bool,
    event_like_packets: u64,
    opus_stereo_packets: u64,
    sampled: u32,
    first_bytes_seen: [u128; 2],
    /// Sampled packets that are longer than their duration needs, by the length of an authentication tag.
    tagged: u32,
    first_time: Duration,
    elapsed_ticks: i64,
    last: Option<Last>,
}

#[derive(Debug, Clone, Copy)]
struct Last {
    time: Duration,
    timestamp: u32,
    length: usize,
}

impl PayloadUse {
    pub(super) fn new(payload_type: u8, first_time: Duration) -> Self {
        Self { payload_type, first_time, ..Self::default() }
    }

    pub(super) fn learn(&mut self, meaning: Meaning<'_>) {
        self.format = meaning.format.cloned();
        self.is_signalled_encrypted = meaning.is_encrypted;
    }

    pub(super) fn observe(&mut self, packet: &Packet<'_>, time: Duration) {
        self.packets += 1;
        let last = self.last.replace(Last { time, timestamp: packet.timestamp, length: packet.payload.len() });
        let step = last.map_or(0, |last| packet.timestamp.wrapping_sub(last.timestamp).cast_signed());
        self.elapsed_ticks += i64::from(step);
        let Some(&first_byte) = packet.payload.first() else { return self.empty_packets += 1 };
        self.event_like_packets += u64::from(packet.payload.len() == 4 && first_byte <= 16);
        // RFC 6716 section 3.1
        self.opus_stereo_packets += u64::from(first_byte & 4 != 0);
        // A duplicate would make the payloads look less random than they are.
        if self.sampled < SAMPLED_PACKETS && (step != 0 || last.is_none()) {
            self.sampled += 1;
            self.first_bytes_seen[usize::from(first_byte >> 7)] |= 1 << (first_byte & 0x7f);
            let surplus =
                last.zip(self.bits_per_tick()).map(|(last, bits)| last.length as i64 - i64::from(step) * bits / 8);
            self.tagged += u32::from(surplus.is_some_and(|bytes| (4..=20).contains(&bytes)));
        }
    }

    fn bits_per_tick(&self) -> Option<i64> {
        let format = self.format.as_ref()?;
        let channels = format.channels().min(8) as i64;
        match format.name() {
            "pcmu" | "pcma" | "g722" => Some(8 * channels),
            "l16" => Some(16 * channels),
            "g729" => Some(1),
            _ => None,
        }
    }

    /// Whether it is SRTP, by SDP or by the look of it. Ciphertext alone cannot be told from loud noise,
    /// so it takes a tag as well, or a codec whose payloads start with a header.
    pub(crate) fn is_encrypted(&self) -> bool {
        let distinct: u32 = self.first_bytes_seen.iter().map(|bits| bits.count_ones()).sum();
        let is_random = self.sampled >= 12 && distinct * 4 >= self.sampled * 3;
        let has_header =
            self.format.as_ref().is_some_and(|format| matches!(format.name(), "opus" | "amr" | "amr-wb" | "red"));
        self.is_signalled_encrypted || is_random && (has_header || self.tagged * 3 > self.sampled)
    }

    pub(super) fn looks_like_events(&self) -> bool {
        self.format.is_none() && self.payload_type >= 96 && self.event_like_packets == self.packets
    }

    /// Whether it has, or may have, audio of its own.
    pub(crate) fn is_sound(&self) -> bool {
        self.empty_packets < self.packets
            && self.format.as_ref().is_none_or(|format| is_codec(format) || format.name() == "red")
    }

    pub(super) fn is_video(&self) -> bool {
        // RFC 3551 table 5
        self.format.is_none() && ((25..=34).contains(&self.payload_type) || self.apparent_clock_hz() == Some(90_000))
    }

    /// The usual clock rate that its timestamps keep to, if any.
    pub(crate) fn apparent_clock_hz(&self) -> Option<u32> {
        let rate_hz = self.elapsed_ticks as f64 / self.last?.time.checked_sub(self.first_time)?.as_secs_f64();
        let is_near = |usual: &u32| (rate_hz / f64::from(*usual) - 1.0).abs() < 0.04;
        [8_000, 16_000, 24_000, 32_000, 44_100, 48_000, 90_000].into_iter().find(is_near)
    }

    pub(crate) fn natural_output(&self) -> Option<Output> {
        let format = self.format.as_ref().filter(|_| self.is_sound())?;
        let natural = Output::natural(format);
        Some(match format.name() {
            "opus" => Output { channels: if self.opus_stereo_packets * 20 > self.packets { 2 } else { 1 }, ..natural },
            // RED declares the two channels of the Opus that it usually carries.
            "red" => Output { channels: 1, ..natural },
            _ => natural,
        })
    }
}
