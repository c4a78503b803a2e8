//! `rtp-playout send`

use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result};

use crate::audio_file::Audio;
use crate::sender::{Encoding, NetworkOptions};
use crate::terminal::print;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  rtp-playout send speech.wav 127.0.0.1:5004
  rtp-playout send speech.flac 127.0.0.1:5004 --codec opus --loss 10 --burst 2 --jitter 20
  rtp-playout send speech.wav 127.0.0.1:5004 --codec opus --print-sdp > call.sdp")]
pub(crate) struct Args {
    /// An audio file: WAV, FLAC, MP3, Ogg, M4A, AAC or AIFF
    file: PathBuf,
    /// Where to send, as HOST:PORT
    address: String,
    /// Send nothing, and print the SDP that a receiver needs
    #[arg(long)]
    print_sdp: bool,
    #[command(flatten)]
    encoding: Encoding,
    #[command(flatten)]
    network: NetworkOptions,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let unknown = || format!("cannot find {:?} (write HOST:PORT, such as 127.0.0.1:5004 or [::1]:5004)", args.address);
    // Where a name such as localhost has both kinds of address, receivers more often listen on IPv4.
    let target =
        args.address.to_socket_addrs().with_context(unknown)?.min_by_key(SocketAddr::is_ipv6).with_context(unknown)?;
    args.encoding.check()?;
    if args.print_sdp {
        return print(describe(&args.encoding, target));
    }
    let (audio, network) = (Audio::read(&args.file)?, args.network.network()?);
    let local: IpAddr = match target.ip() {
        loopback if loopback.is_loopback() => loopback,
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let unreachable = || format!("cannot send to {target} (check the address, and that packets are under 64 kB)");
    let socket = UdpSocket::bind((local, 0)).with_context(unreachable)?;

    // RFC 3550 section 8.1: the SSRC is random, whatever the seed, so that two runs are two sources.
    let (identity, mut started) = (RandomState::new().hash_one(0), None);
    let sent = args.encoding.transmit(&audio, identity, network, |datagram, due| {
        std::thread::sleep(due.saturating_sub(started.get_or_insert_with(Instant::now).elapsed()));
        socket.send_to(datagram, target).map(drop).with_context(unreachable)
    })?;
    print(format!(
        "Sent {} of {} packets to {target} as {}={}.",
        sent.packets - sent.dropped,
        sent.packets,
        args.encoding.payload_type(),
        args.encoding.codec
    ))
}

fn describe(encoding: &Encoding, target: SocketAddr) -> String {
    let address = format!("IN IP{} {}", if target.is_ipv4() { 4 } else { 6 }, target.ip());
    let (number, format) = (encoding.payload_type(), &encoding.codec);
    let rtpmap = format.clone().with_fmtp("").to_string().to_ascii_uppercase();
    let mut lines = vec![
        format!("v=0\no=- 0 0 {address}\ns=rtp-playout\nc={address}\nt=0 0"),
        format!("m=audio {} RTP/AVP {number}\na=rtpmap:{number} {rtpmap}\na=ptime:{}", target.port(), encoding.ptime),
    ];
    lines.extend((!format.fmtp().is_empty()).then(|| format!("a=fmtp:{number} {}", format.fmtp())));
    lines.join("\n")
}
