//! Receives RTP and writes what plays to a WAV file, until the sender has been quiet for a second.
//!
//! `cargo run --example udp_receive -- [ADDRESS] [OUT.wav]`, and then run `udp_send`.

use std::error::Error;
use std::time::Duration;

use rtp_playout::JitterBuffer;
use rtp_playout::net::Receiver;
use tokio::net::UdpSocket;

const RATE_HZ: u32 = 16_000;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let socket = UdpSocket::bind(arguments.next().as_deref().unwrap_or("127.0.0.1:5004")).await?;
    let format = hound::SampleFormat::Float;
    let spec = hound::WavSpec { channels: 1, sample_rate: RATE_HZ, bits_per_sample: 32, sample_format: format };
    let mut wav = hound::WavWriter::create(arguments.next().as_deref().unwrap_or("received.wav"), spec)?;
    println!("listening on {}", socket.local_addr()?);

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
