//! Plays the trainer's calls through the real buffer, and reports what `auto` saw in each gap.
//!
//! Takes a model file as its argument. Each line of input is a call as JSON, with its payloads in base64.
//! The answer is a row of arrays, each a `u32` length and that many `f32`: the call without loss, the call as
//! played, the position of each step, their fixed parts, and their inputs.

use std::io::{BufRead, Write};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result};
use base64::Engine;
use rtp_playout::codec::PayloadFormat;
use rtp_playout::internals::neural::Recorder;
use rtp_playout::rtp::Packet;
use rtp_playout::{Builder, Delay, JitterBuffer, Model};
use serde_json::Value;

const PAYLOAD_TYPE: u8 = 96;

struct Call {
    format: PayloadFormat,
    rate_hz: u32,
    delay_ms: u64,
    packet_ms: u64,
    payloads: Vec<Vec<u8>>,
    lost: Vec<bool>,
}

impl Call {
    fn parse(line: &str) -> Option<Self> {
        let call: Value = serde_json::from_str(line).ok()?;
        let payload = |text: &Value| base64::prelude::BASE64_STANDARD.decode(text.as_str()?).ok();
        Some(Self {
            format: call["format"].as_str()?.parse().ok()?,
            rate_hz: call["rate_hz"].as_u64()? as u32,
            delay_ms: call["delay_ms"].as_u64()?,
            packet_ms: call["packet_ms"].as_u64()?,
            payloads: call["payloads"].as_array()?.iter().map(payload).collect::<Option<_>>()?,
            lost: call["lost"].as_array()?.iter().map(Value::as_bool).collect::<Option<_>>()?,
        })
    }

    /// What plays, from the first packet's first sample.
    fn play(&self, settings: Builder, with_loss: bool) -> Result<Vec<f32>> {
        let delay = Delay::fixed(Duration::from_millis(self.delay_ms));
        let mut buffer = settings.payload(PAYLOAD_TYPE, self.format.clone()).delay(delay).build()?;
        let block = self.rate_hz as usize / 100;
        let blocks = (self.payloads.len() as u64 * self.packet_ms + self.delay_ms) / 10;
        let mut audio = vec![0.0; blocks as usize * block];
        for (samples, now_ms) in audio.chunks_exact_mut(block).zip((0..).step_by(10)) {
            let (now, index) = (Duration::from_millis(now_ms), (now_ms / self.packet_ms) as usize);
            if now_ms % self.packet_ms == 0 && index < self.payloads.len() && !(with_loss && self.lost[index]) {
                let timestamp = (now_ms * u64::from(self.format.clock_hz()) / 1000) as u32;
                buffer
                    .push_packet(Packet::new(PAYLOAD_TYPE, index as u16, timestamp, 1, &self.payloads[index]), now)?;
            }
            buffer.pull(samples, now);
        }
        Ok(audio.split_off(self.delay_ms as usize / 10 * block))
    }
}

fn main() -> Result<()> {
    let path = std::env::args().nth(1).context("name a model file")?;
    let model = Model::from_bytes(&std::fs::read(path)?)?;
    let mut out = std::io::stdout().lock();
    for line in std::io::stdin().lock().lines() {
        let call = Call::parse(&line?).context("the line is not a call")?;
        let (sender, steps) = mpsc::channel();
        let model = model.clone();
        let recorder = move |rate_hz| Recorder::new(rate_hz, &model, sender.clone()).expect("the model fits");
        let clean = call.play(JitterBuffer::builder(call.rate_hz), false)?;
        let played = call.play(JitterBuffer::builder(call.rate_hz).concealer(recorder), true)?;
        let (mut positions, mut fixed, mut inputs) = (Vec::new(), Vec::new(), Vec::new());
        for step in steps {
            positions.push(step.position as f32);
            fixed.extend(step.fixed);
            inputs.extend(step.inputs);
        }
        for array in [clean, played, positions, fixed, inputs] {
            out.write_all(&(array.len() as u32).to_le_bytes())?;
            out.write_all(&array.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>())?;
        }
        out.flush()?;
    }
    Ok(())
}
