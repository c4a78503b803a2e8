//! What the examples that receive have in common.

use std::error::Error;
use std::fs::File;
use std::io::BufWriter;

use hound::{SampleFormat, WavSpec, WavWriter};
use tokio::net::UdpSocket;

pub(crate) const RATE_HZ: u32 = 16_000;

/// Binds the socket and creates the file that the arguments `[ADDRESS] [OUT.wav]` name.
pub(crate) async fn open(default_path: &str) -> Result<(UdpSocket, WavWriter<BufWriter<File>>), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let socket = UdpSocket::bind(arguments.next().as_deref().unwrap_or("127.0.0.1:5004")).await?;
    let spec = WavSpec { channels: 1, sample_rate: RATE_HZ, bits_per_sample: 32, sample_format: SampleFormat::Float };
    let wav = WavWriter::create(arguments.next().as_deref().unwrap_or(default_path), spec)?;
    println!("listening on {}", socket.local_addr()?);
    Ok((socket, wav))
}
