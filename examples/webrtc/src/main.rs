//! Records a browser's microphone: str0m does ICE, DTLS and SRTP, and hands its packets to a jitter buffer.
//!
//! `cargo run -- [OUT.wav] [SECONDS] [PORT]`, and then open the address that it prints. It binds to loopback only.

use std::io::{ErrorKind, Read};
use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use rtp_playout::JitterBuffer;
use rtp_playout::rtp::Packet;
use str0m::change::SdpOffer;
use str0m::net::{Protocol, Receive};
use str0m::rtp::RtpPacket;
use str0m::{Candidate, Event, IceConnectionState, Input, Output, Rtc, RtcConfig};
use tiny_http::{Header, Method, Request, Response, Server};

const RATE_HZ: u32 = 48_000;
const TICK: Duration = Duration::from_millis(10);
const MAX_OFFER_BYTES: u64 = 1 << 16;

type Wav = hound::WavWriter<std::io::BufWriter<std::fs::File>>;

fn main() -> Result<()> {
    let argument = |index, default: &str| std::env::args().nth(index).unwrap_or(default.into());
    let path = argument(1, "browser.wav");
    let length = Duration::from_secs(argument(2, "10").parse().context("SECONDS must be a whole number")?);
    let port: u16 = argument(3, "8080").parse().context("PORT must be a number up to 65535")?;
    let format = hound::SampleFormat::Int;
    let spec = hound::WavSpec { channels: 1, sample_rate: RATE_HZ, bits_per_sample: 16, sample_format: format };
    let mut wav = Wav::create(&path, spec).with_context(|| format!("cannot write {path}"))?;

    let server = Server::http((Ipv4Addr::LOCALHOST, port)).map_err(|error| anyhow!("{error}; pick another PORT"))?;
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    println!("open http://{}/", server.server_addr());
    let (rtc, answer) = wait_for_call(&server, &socket)?;

    let mut buffer = JitterBuffer::builder(RATE_HZ).payloads(rtp_playout::sdp::payloads(&answer)?).build()?;
    record(rtc, &socket, &mut buffer, &mut wav, length)?;
    wav.finalize()?;

    let stats = buffer.stats();
    let (packets, concealed) = (&stats.packets, stats.audio.concealed());
    println!("{} received, {} lost, {} late; {concealed:.0?} concealed", packets.received, packets.lost, packets.late);
    Ok(())
}

/// Serves the page until it posts an offer that can be answered.
fn wait_for_call(server: &Server, socket: &UdpSocket) -> Result<(Rtc, String)> {
    loop {
        let mut request = server.recv()?;
        if request.method() != &Method::Post {
            let html = Header::from_bytes("Content-Type", "text/html; charset=utf-8").expect("the header is ASCII");
            // A browser that has hung up on a request can ask again.
            let _ = request.respond(Response::from_string(include_str!("page.html")).with_header(html));
            continue;
        }
        match answer(&mut request, socket) {
            Ok((rtc, answer)) => {
                request.respond(Response::from_string(&answer))?;
                return Ok((rtc, answer));
            }
            Err(error) => drop(request.respond(Response::from_string(error.to_string()).with_status_code(400))),
        }
    }
}

fn answer(request: &mut Request, socket: &UdpSocket) -> Result<(Rtc, String)> {
    // Another site's page cannot send this type without a permission that we never give.
    let is_sdp = |header: &Header| header.field.equiv("Content-Type") && header.value == "application/sdp";
    anyhow::ensure!(request.headers().iter().any(is_sdp), "post the offer as application/sdp");
    let mut offer = String::new();
    request.as_reader().take(MAX_OFFER_BYTES).read_to_string(&mut offer)?;

    // In RTP mode str0m passes packets on as they arrive, and leaves their order to the jitter buffer.
    let config = RtcConfig::new().set_ice_lite(true).set_rtp_mode(true).clear_codecs().enable_opus(true, false);
    let mut rtc = config.build(Instant::now());
    rtc.add_local_candidate(Candidate::host(socket.local_addr()?, "udp")?);
    let answer = rtc.sdp_api().accept_offer(SdpOffer::from_sdp_string(&offer)?)?;
    Ok((rtc, answer.to_sdp_string()))
}

/// Neither library has a clock or a socket, so one loop drives both.
fn record(mut rtc: Rtc, socket: &UdpSocket, buffer: &mut JitterBuffer, wav: &mut Wav, length: Duration) -> Result<()> {
    let (start, local) = (Instant::now(), socket.local_addr()?);
    let (mut datagram, mut samples) = ([0; 2000], [0i16; RATE_HZ as usize / 100]);
    let mut played = Duration::ZERO;
    while played < length && rtc.is_alive() {
        let wake = match rtc.poll_output()? {
            Output::Timeout(wake) => wake.min(start + played),
            Output::Transmit(packet) => {
                socket.send_to(&packet.contents, packet.destination)?;
                continue;
            }
            Output::Event(Event::RtpPacket(packet)) => {
                // A refused packet is counted in the statistics, and playout goes on.
                let _ = buffer.push_packet(convert(&packet), packet.timestamp - start);
                continue;
            }
            Output::Event(Event::IceConnectionStateChange(IceConnectionState::Disconnected)) => break,
            Output::Event(_) => continue,
        };
        socket.set_read_timeout(Some((wake - Instant::now()).max(Duration::from_micros(100))))?;
        match socket.recv_from(&mut datagram) {
            Ok((size, source)) => {
                if let Ok(received) = Receive::new(Protocol::Udp, source, local, &datagram[..size]) {
                    rtc.handle_input(Input::Receive(Instant::now(), received))?;
                }
            }
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                rtc.handle_input(Input::Timeout(Instant::now()))?;
            }
            Err(error) => return Err(error.into()),
        }
        let now = start.elapsed();
        while played <= now {
            buffer.pull(&mut samples, played);
            samples.iter().try_for_each(|&sample| wav.write_sample(sample))?;
            played += TICK;
        }
    }
    Ok(())
}

fn convert(RtpPacket { header, payload, .. }: &RtpPacket) -> Packet<'_> {
    let mut packet = Packet::new(*header.payload_type, header.sequence_number, header.timestamp, *header.ssrc, payload);
    packet.marker = header.marker;
    packet
}
