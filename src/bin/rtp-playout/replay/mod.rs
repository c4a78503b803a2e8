//! `rtp-playout replay`

mod clock;
mod diagnosis;
mod mapping;
mod selection;

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::capture_file::CaptureFile;
use crate::files::ensure_distinct;
use crate::options::PlayoutOptions;
use crate::payloads::{PayloadOptions, parse_ssrc};
use crate::player::{Destination, Player, Receiver};
use crate::summary;
use crate::survey::{self, Flow, rtp_packet};
use crate::terminal::{complain, warn};
use clock::Clock;
use mapping::Mapping;
use selection::Selection;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  rtp-playout replay call.pcap --out call.wav --report call.html
  rtp-playout replay call.pcapng --out call.wav --ssrc 0x0E05384E --map 111=opus/48000/2
  rtp-playout replay call.pcap.gz --out call.wav --sdp call.sdp --fixed-delay 60 --json")]
pub(crate) struct Args {
    /// A pcap, pcapng or rtpdump file, gzipped or not, or - for standard input
    capture: PathBuf,
    /// Play this source [default: the UDP flow with the most RTP audio packets]
    #[arg(long, value_name = "0xHEX", value_parser = parse_ssrc)]
    ssrc: Option<u32>,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    payloads: PayloadOptions,
    #[command(flatten)]
    playout: PlayoutOptions,
}

pub(crate) fn run(args: Args) -> Result<()> {
    ensure_distinct([Some(&*args.capture), args.playout.talker_path()].into_iter().chain(args.destination.paths()))?;
    let payloads = args.payloads.load()?;
    let mut capture = CaptureFile::open(&args.capture)?.rereadable()?;
    let selection = Selection::new(survey::streams(&mut capture, &payloads)?, args.ssrc, &capture.name)?;
    let output = args.playout.output_or(selection.natural_output());
    let mut receiver = Receiver::new(&args.playout, output, &payloads, &args.destination)?;
    let mut mapping = Mapping::new(&payloads);
    diagnosis::check(&selection, |number, format| mapping.install(&mut receiver, number, format))?;
    if args.ssrc.is_none() && selection.others > 0 {
        complain(
            "note",
            "playing the busiest flow; `rtp-playout inspect` lists the other streams, and --ssrc picks one",
        );
    }

    let (mut player, mut clock) = (Player::new(receiver, &args.destination)?, Clock::default());
    capture.read("Playing", |datagram| {
        let (flow, packet) = (Flow::of(datagram), rtp_packet(datagram));
        if !selection.includes(flow, packet.map(|packet| packet.ssrc)) || datagram.is_truncated {
            return Ok(());
        }
        let Some(packet) = packet else {
            // RTCP, STUN and the like are counted, but neither start nor prolong the call.
            return if clock.has_started() { player.push(datagram.payload, clock.now()) } else { Ok(()) };
        };
        let arrival = clock.arrival(datagram.time);
        player.play_until(arrival)?;
        let stream = selection.streams.get(&(packet.ssrc, flow));
        if mapping.prepare(&mut player.receiver, packet.payload_type, datagram, stream) {
            player.push(datagram.payload, arrival)?;
        }
        Ok(())
    })?;
    if clock.leaps > 0 {
        warn(format!("the capture's clock leaps or steps back ({} in all); each was cut to 1 s or less", clock.leaps));
    }
    let title = Path::new(&capture.name).file_name().unwrap_or_default().to_string_lossy();
    let played = player.finish(&title, &args.playout)?;
    summary::print(&played.stats, &played.dtmf, args.playout.json)
}
