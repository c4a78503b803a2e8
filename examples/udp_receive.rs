//! Receives RTP and writes what plays to a WAV file, until the sender has been quiet for a second.
//!
//! `cargo run --example udp_receive -- [ADDRESS] [OUT.wav]`, and then run `udp_send`.

mod support;

use std::error::Error;
use std::time::Duration;

use rtp_playout::JitterBuffer;
use rtp_playout::net::Receiver;
use support::RATE_HZ;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let (socket, mut wav) = support::open("received.wav").await?;

    // PCMU, PCMA and the other static payload types need no mapping.
    let buffer = JitterBuffer::builder(RATE_HZ).payload(96, "L16/16000".parse()?).build()?;
    let mut receiver = Receiver::new(socket, buffer).with_idle_timeout(Duration::from_secs(1));
    while let Some(frame) = receiver.recv().await {
        frame.samples.iter().try_for_each(|&sample| wav.write_sample(sample))?;
    }
    wav.finalize()?;

    let stats = receiver.stats();
    let (packets, concealed) = (&stats.packets, stats.audio.concealed());
    println!("{} received, {} lost, {} late; {concealed:.0?} concealed", packets.received, packets.lost, packets.late);
    Ok(())
}
