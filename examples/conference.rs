//! Mixes everyone who sends RTP to one port into a WAV file, until the last of them has left.
//!
//! `cargo run --example conference -- [ADDRESS] [OUT.wav]`, and then run `udp_send` several times at once.

mod support;

use std::error::Error;
use std::time::Duration;

use rtp_playout::JitterBuffer;
use rtp_playout::codec::PayloadFormat;
use rtp_playout::net::{Caller, Listener, Receiver};
use support::RATE_HZ;

const TICK: Duration = Duration::from_millis(10);
const TICK_SAMPLES: usize = RATE_HZ as usize / 100;
const MAX_CALLS: usize = 32;
const IDLE_TIMEOUT: Duration = Duration::from_secs(2);

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let (socket, mut wav) = support::open("conference.wav").await?;

    // Whatever codec a caller uses, its buffer gives audio at the mixer's rate and follows the mixer's clock.
    let admit = |_| JitterBuffer::builder(RATE_HZ).payload(96, PayloadFormat::new("L16", 16_000, 1)).build().ok();
    let mut listener = Listener::new(socket, MAX_CALLS, IDLE_TIMEOUT, admit);
    let mut calls = vec![greet(listener.accept().await?)];
    let mut ticks = tokio::time::interval(TICK);
    while !calls.is_empty() {
        tokio::select! {
            call = listener.accept() => calls.push(greet(call?)),
            _ = ticks.tick() => {
                mix(&mut calls).into_iter().try_for_each(|sample| wav.write_sample(sample))?;
                for (caller, receiver) in calls.extract_if(.., |(_, receiver)| receiver.is_finished()) {
                    println!("{} left, having lost {} packets", caller.address, receiver.stats().packets.lost);
                }
            }
        }
    }
    Ok(wav.finalize()?)
}

fn greet((caller, receiver): (Caller, Receiver)) -> (Caller, Receiver) {
    println!("{} joined with SSRC {:#010x}", caller.address, caller.ssrc);
    (caller, receiver)
}

fn mix(calls: &mut [(Caller, Receiver)]) -> [f32; TICK_SAMPLES] {
    let (mut sum, mut voice) = ([0.0f32; TICK_SAMPLES], [0.0f32; TICK_SAMPLES]);
    for (_, receiver) in calls {
        receiver.pull(&mut voice);
        sum.iter_mut().zip(voice).for_each(|(sum, sample)| *sum += sample);
    }
    // Several loud voices saturate softly instead of clipping.
    sum.map(f32::tanh)
}
