//! Synthetic speech as a stream of packets.

#![allow(dead_code, reason = "each benchmark uses its own part")]

use std::f32::consts::TAU;

use rtp_playout::codec::PayloadFormat;
use rtp_playout::internals::codec::make_encoder;
use rtp_playout::rtp::Packet;
use rtp_playout::{Builder, JitterBuffer};

pub(crate) const PACKET_MS: u32 = 20;
pub(crate) const METHODS: [&str; 8] = ["silence", "pitch", "codec", "auto", "nmf", "inpaint", "hmm", "isf-hmm"];
const PAYLOAD_TYPE: u8 = 96;

pub(crate) struct Stream {
    format: PayloadFormat,
    rate_hz: u32,
    channels: usize,
    payloads: Vec<Vec<u8>>,
}

impl Stream {
    pub(crate) fn receiver(&self, method: &str) -> Builder {
        let builder = JitterBuffer::builder(self.rate_hz).channels(self.channels);
        builder.payload(PAYLOAD_TYPE, self.format.clone()).conceal(method.parse().expect("a method"))
    }

    /// Room for 10 ms of output.
    pub(crate) fn block(&self) -> Vec<i16> {
        vec![0; self.rate_hz as usize / 100 * self.channels]
    }

    /// Any packet of an endless call, in which the speech repeats.
    pub(crate) fn packet(&self, index: usize) -> Packet<'_> {
        let timestamp = (index as u32).wrapping_mul(self.format.clock_hz() * PACKET_MS / 1000);
        Packet::new(PAYLOAD_TYPE, index as u16, timestamp, 1, &self.payloads[index % self.payloads.len()])
    }
}

/// Syllables of random pitch, formant and length, with a hiss or a pause after each.
fn speech(rate_hz: u32, channels: usize, frames: usize) -> Vec<f32> {
    let (mut random, mut audio, mut phase) = (fastrand::Rng::with_seed(1), Vec::new(), 0.0);
    while audio.len() < frames * channels {
        let [length, pitch, formant, hiss, pan] = [(); 5].map(|()| random.f32());
        let length = ((0.15 + 0.2 * length) * rate_hz as f32) as usize;
        let weights: [f32; 12] = std::array::from_fn(|k| 0.04 / (1.0 + (k as f32 - 8.0 * formant).powi(2) / 4.0));
        for n in 0..length {
            let progress = n as f32 / length as f32;
            phase = (phase + (100.0 + 80.0 * pitch - 15.0 * progress) / rate_hz as f32) % 1.0;
            let voice: f32 = weights.iter().zip(1..).map(|(weight, k)| weight * (TAU * k as f32 * phase).sin()).sum();
            let level = (10.0 * progress).min(10.0 * (0.8 - progress)).clamp(0.0, 1.0);
            let noise = 0.001 + 0.03 * hiss.powi(3) * (1.0 - level);
            audio.extend([1.0, pan][..channels].iter().map(|gain| gain * level * voice + noise * (random.f32() - 0.5)));
        }
    }
    audio.truncate(frames * channels);
    audio
}

/// Takes a format, and the output's rate and channels.
pub(crate) fn encode((format, rate_hz, channels): (&str, u32, usize), packets: usize) -> Stream {
    let format: PayloadFormat = format.parse().expect("a valid format");
    let mut encoder = make_encoder(&format, PACKET_MS).expect("an encoder");
    let frames = (encoder.sample_rate_hz() * PACKET_MS / 1000) as usize;
    let audio = speech(encoder.sample_rate_hz(), encoder.channels(), packets * frames);
    let pieces = audio.chunks(frames * encoder.channels());
    Stream { format, rate_hz, channels, payloads: pieces.map(|pcm| encoder.encode(pcm).expect("a packet")).collect() }
}
