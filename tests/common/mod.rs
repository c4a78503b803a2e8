//! Synthetic speech, a sender, and a virtual clock that drives a buffer.

#![allow(dead_code, reason = "each test binary uses its own part")]

use std::f32::consts::TAU;
use std::time::Duration;

use rtp_playout::rtp::Packet;
use rtp_playout::{Builder, Delay, Dtmf, JitterBuffer, Stats};

pub(crate) const L16: u8 = 96;
pub(crate) const EVENTS: u8 = 101;

pub(crate) fn ms(milliseconds: f64) -> Duration {
    Duration::from_secs_f64(milliseconds / 1000.0)
}

/// A vowel that never pauses and never repeats: its pitch, level and formant all wander.
pub(crate) fn vowel(seconds: f32, rate_hz: u32) -> Vec<i16> {
    let mut phase = 0.0;
    let samples = (0..(seconds * rate_hz as f32) as usize).map(|n| {
        let t = n as f32 / rate_hz as f32;
        phase = (phase + (140.0 + 25.0 * (1.7 * t).sin() + 12.0 * (4.3 * t).sin()) / rate_hz as f32) % 1.0;
        let formant = 4.0 + 2.0 * (2.9 * t).sin();
        let harmonic = |k: f32| (TAU * k * phase + k * (k + 0.3 * t)).sin() / (1.0 + (k - formant).powi(2) / 4.0);
        (1500.0 * (1.0 + 0.3 * (6.1 * t).sin()) * (1..10).map(|k| harmonic(k as f32)).sum::<f32>()) as i16
    });
    samples.collect()
}

/// The vowel in bursts of 1.2 s, with 0.4 s of faint noise between them.
pub(crate) fn talk(seconds: f32, rate_hz: u32) -> Vec<i16> {
    let mut random = fastrand::Rng::with_seed(1);
    let gate = |n: usize| {
        let t = n as f32 / rate_hz as f32 % 1.6;
        (t / 0.03).min((1.2 - t) / 0.03).clamp(0.0, 1.0)
    };
    let gated = vowel(seconds, rate_hz).into_iter().enumerate();
    gated.map(|(n, sample)| (f32::from(sample) * gate(n)) as i16 + random.i16(-12..=12)).collect()
}

/// A packet and when it arrives.
#[derive(Debug, Clone)]
pub(crate) struct Sent {
    pub(crate) at_ms: f64,
    pub(crate) payload_type: u8,
    pub(crate) sequence: u16,
    pub(crate) timestamp: u32,
    pub(crate) ssrc: u32,
    pub(crate) marker: bool,
    pub(crate) payload: Vec<u8>,
}

impl Sent {
    pub(crate) fn datagram(&self) -> Vec<u8> {
        let mut packet = Packet::new(self.payload_type, self.sequence, self.timestamp, self.ssrc, &self.payload);
        packet.marker = self.marker;
        packet.to_datagram()
    }
}

/// Interleaved audio as L16, cut into packets of these lengths in turn. Both counters wrap early on.
pub(crate) fn send_cut(audio: &[i16], rate_hz: u32, channels: usize, packet_frames: &[usize]) -> Vec<Sent> {
    let (mut packets, mut frame) = (Vec::new(), 0);
    for &frames in packet_frames.iter().cycle() {
        let Some(samples) = audio.get(frame * channels..(frame + frames) * channels) else { break };
        packets.push(Sent {
            at_ms: frame as f64 * 1000.0 / f64::from(rate_hz),
            payload_type: L16,
            sequence: 65_500u16.wrapping_add(packets.len() as u16),
            timestamp: (u32::MAX - 9000).wrapping_add(frame as u32),
            ssrc: 0xA11CE,
            marker: frame == 0,
            payload: samples.iter().flat_map(|sample| sample.to_be_bytes()).collect(),
        });
        frame += frames;
    }
    packets
}

/// Mono audio as 20 ms packets of L16.
pub(crate) fn send(audio: &[i16], rate_hz: u32) -> Vec<Sent> {
    send_cut(audio, rate_hz, 1, &[rate_hz as usize / 50])
}

/// Numbers packets in order of time, as a sender that never sent the others would have.
pub(crate) fn renumber(mut packets: Vec<Sent>) -> Vec<Sent> {
    packets.sort_by(|a, b| a.at_ms.total_cmp(&b.at_ms));
    packets.iter_mut().zip(500..).for_each(|(packet, sequence)| packet.sequence = sequence);
    packets
}

pub(crate) fn without(packets: &[Sent], lost: impl Fn(usize) -> bool) -> Vec<Sent> {
    packets.iter().enumerate().filter(|(index, _)| !lost(*index)).map(|(_, packet)| packet.clone()).collect()
}

/// A receiver of mono L16 and telephone events, with adaptive delay.
pub(crate) fn receiver(rate_hz: u32) -> Builder {
    let format = |name: &str| format!("{name}/{rate_hz}").parse().unwrap();
    JitterBuffer::builder(rate_hz).payload(L16, format("L16")).payload(EVENTS, format("telephone-event"))
}

pub(crate) fn fixed(rate_hz: u32, delay_ms: f64) -> Builder {
    receiver(rate_hz).delay(Delay::fixed(ms(delay_ms)))
}

/// A call in virtual time. Sample n of `audio` plays n / rate seconds after time zero.
pub(crate) struct Call {
    pub(crate) buffer: JitterBuffer,
    pub(crate) audio: Vec<i16>,
    pub(crate) digits: Vec<Dtmf>,
    /// Last to arrive first.
    coming: Vec<Sent>,
}

impl Call {
    pub(crate) fn new(settings: Builder, packets: &[Sent]) -> Self {
        let mut coming = packets.to_vec();
        coming.sort_by(|a, b| a.at_ms.total_cmp(&b.at_ms));
        coming.reverse();
        Self { buffer: settings.build().unwrap(), audio: Vec::new(), digits: Vec::new(), coming }
    }

    /// Plays a whole call in pulls of 10 ms.
    pub(crate) fn play(settings: Builder, packets: &[Sent]) -> Self {
        let mut call = Self::new(settings, packets);
        call.finish(call.block_samples());
        call
    }

    pub(crate) fn block_samples(&self) -> usize {
        self.buffer.sample_rate_hz() as usize / 100 * self.buffer.channels()
    }

    pub(crate) fn now_ms(&self) -> f64 {
        (self.audio.len() / self.buffer.channels()) as f64 * 1000.0 / f64::from(self.buffer.sample_rate_hz())
    }

    /// Pushes what has arrived by `now_ms`, and pulls.
    pub(crate) fn pull_at(&mut self, samples: usize, now_ms: f64) {
        while let Some(packet) = self.coming.pop_if(|packet| packet.at_ms <= now_ms + 1e-6) {
            let _ = self.buffer.push(&packet.datagram(), ms(packet.at_ms));
        }
        let start = self.audio.len();
        self.audio.resize(start + samples, 0);
        self.buffer.pull(&mut self.audio[start..], ms(now_ms));
        self.digits.extend(std::iter::from_fn(|| self.buffer.next_dtmf()));
    }

    pub(crate) fn run_until(&mut self, until_ms: f64) {
        while self.now_ms() < until_ms {
            self.pull_at(self.block_samples(), self.now_ms());
        }
    }

    pub(crate) fn finish(&mut self, pull_samples: usize) {
        let deadline_ms = self.coming.first().map_or(0.0, |last| last.at_ms).max(self.now_ms()) + 15_000.0;
        while !(self.coming.is_empty() && self.buffer.is_drained()) {
            assert!(self.now_ms() < deadline_ms, "the buffer never drained");
            self.pull_at(pull_samples, self.now_ms());
        }
        assert_accounted(&self.stats());
    }

    pub(crate) fn stats(&self) -> Stats {
        self.buffer.stats()
    }

    /// How much later than it was sent the mono audio of `from_ms..from_ms + 10` played, if it played untouched.
    pub(crate) fn delay_of(&self, sent: &[i16], from_ms: usize) -> Option<f64> {
        let rate = self.buffer.sample_rate_hz() as usize;
        let start = from_ms * rate / 1000;
        let piece = &sent[start..start + rate / 100];
        let found = self.audio.get(start..)?.windows(piece.len()).position(|window| window == piece)?;
        Some(found as f64 * 1000.0 / rate as f64)
    }

    /// The delay of the first untouched audio from `from_ms` on.
    pub(crate) fn delay_near(&self, sent: &[i16], from_ms: usize) -> f64 {
        (0..20).find_map(|k| self.delay_of(sent, from_ms + 10 * k)).expect("some audio plays untouched")
    }
}

pub(crate) fn assert_accounted(stats: &Stats) {
    let p = &stats.packets;
    let refused = p.refused_payload_type + p.refused_bad_payload + p.refused_over_limit;
    let fates = p.played + p.buffered + p.late + p.duplicated + p.discarded + p.stray + p.non_audio + refused;
    assert_eq!(p.received, fates, "{p:?}");
}

pub(crate) fn rms(audio: &[i16]) -> f64 {
    (audio.iter().map(|&sample| f64::from(sample).powi(2)).sum::<f64>() / audio.len() as f64).sqrt()
}

pub(crate) fn snr_db(clean: &[i16], made: &[i16]) -> f64 {
    let errors: Vec<i16> = clean.iter().zip(made).map(|(a, b)| a.saturating_sub(*b)).collect();
    20.0 * (rms(clean) / rms(&errors)).log10()
}

/// The largest second difference, which a click raises far above a smooth signal's.
pub(crate) fn roughness(audio: &[i16]) -> i32 {
    audio.windows(3).map(|w| (i32::from(w[0]) - 2 * i32::from(w[1]) + i32::from(w[2])).abs()).max().unwrap_or(0)
}
