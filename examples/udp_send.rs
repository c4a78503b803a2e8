//! Sends audio as RTP in real time, and drops one packet in twenty. Start `udp_receive` first.
//!
//! `cargo run --example udp_send -- [ADDRESS] [FILE.wav]`. Without a file it sends three seconds of rising notes.

use std::error::Error;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use rtp_playout::rtp::Packet;

/// Both ends agree that this payload type is L16 at 16 kHz. A real call says so in its SDP.
const PAYLOAD_TYPE: u8 = 96;
const RATE_HZ: u32 = 16_000;
const PACKET_SAMPLES: u32 = RATE_HZ / 50;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let address: SocketAddr = arguments.next().as_deref().unwrap_or("127.0.0.1:5004").parse()?;
    let samples = arguments.next().map_or_else(|| Ok(notes()), |path| read_wav(&path))?;
    let socket = UdpSocket::bind(if address.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?;

    let (start, ssrc) = (Instant::now(), std::process::id());
    for (index, chunk) in (0u32..).zip(samples.chunks(PACKET_SAMPLES as usize)) {
        std::thread::sleep((Duration::from_millis(20) * index).saturating_sub(start.elapsed()));
        let payload: Vec<u8> = chunk.iter().flat_map(|sample| sample.to_be_bytes()).collect();
        let packet = Packet::new(PAYLOAD_TYPE, index as u16, index.wrapping_mul(PACKET_SAMPLES), ssrc, &payload);
        if index % 20 != 10 {
            socket.send_to(&packet.to_datagram(), address)?;
        }
    }
    Ok(())
}

fn read_wav(path: &str) -> Result<Vec<i16>, Box<dyn Error>> {
    let wav = hound::WavReader::open(path).map_err(|error| format!("cannot read {path}: {error}"))?;
    if (wav.spec().sample_rate, wav.spec().channels, wav.spec().bits_per_sample) != (RATE_HZ, 1, 16) {
        return Err(format!("convert the file first: ffmpeg -i {path} -ar 16000 -ac 1 mono.wav").into());
    }
    Ok(wav.into_samples().collect::<Result<_, _>>()?)
}

fn notes() -> Vec<i16> {
    let note = |hz: f32| (0..RATE_HZ / 2).map(move |n| (std::f32::consts::TAU * hz * n as f32 / RATE_HZ as f32).sin());
    [262.0, 294.0, 330.0, 392.0, 440.0, 524.0].into_iter().flat_map(note).map(|wave| (8000.0 * wave) as i16).collect()
}
