//! `rtp-playout inspect`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde_json::{Value, json};

use crate::capture_file::CaptureFile;
use crate::payloads::PayloadOptions;
use crate::survey::{self, PayloadUse, Stream};
use crate::terminal::{print, printable, warn};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  rtp-playout inspect call.pcap
  rtp-playout inspect call.pcapng.gz --map 111=opus/48000/2 --json
  tcpdump -c 5000 -w - udp | rtp-playout inspect -")]
pub(crate) struct Args {
    /// A pcap, pcapng or rtpdump file, gzipped or not, or - for standard input
    capture: PathBuf,
    /// Print a JSON array with an object for each stream
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    payloads: PayloadOptions,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut capture = CaptureFile::open(&args.capture)?;
    let streams = survey::streams(&mut capture, &args.payloads.load()?)?;
    let origin = streams.first().map_or(Duration::ZERO, |stream| stream.start);
    if args.json {
        return print(format!("{:#}", Value::from_iter(streams.iter().map(|stream| to_json(stream, origin)))));
    }
    if streams.is_empty() {
        return print(format!("No RTP streams in {}.", printable(&capture.name)));
    }
    print(table(&streams, origin))?;
    let is_unmapped = |stream: &Stream| !stream.is_video() && stream.payloads.iter().any(|used| used.format.is_none());
    if streams.iter().any(is_unmapped) {
        warn("the payload types marked ? have no codec, and so no jitter; name them with --map or --sdp");
    }
    Ok(())
}

fn to_json(stream: &Stream, origin: Duration) -> Value {
    let rounded = |value: f64| (value * 1000.0).round() / 1000.0;
    let payload = |used: &PayloadUse| {
        let format = used.format.as_ref().map(ToString::to_string);
        json!({ "payload_type": used.payload_type, "format": format, "packets": used.packets })
    };
    json!({
        "ssrc": format!("0x{:08X}", stream.ssrc),
        "source": stream.flow.source.to_string(),
        "destination": stream.flow.destination.to_string(),
        "start_s": rounded((stream.start - origin).as_secs_f64()),
        "duration_s": rounded(stream.end.saturating_sub(stream.start).as_secs_f64()),
        "payloads": Value::from_iter(stream.payloads.iter().map(payload)),
        "encrypted": stream.is_encrypted(),
        "packets": stream.packets,
        "lost": stream.sequence.lost(),
        "missing": stream.sequence.missing(),
        "duplicated": stream.sequence.duplicated,
        "reordered": stream.sequence.reordered,
        "restarts": stream.sequence.restarts,
        "truncated": stream.truncated_packets,
        "mean_jitter_ms": stream.jitter.mean_ms().map(rounded),
        "max_jitter_ms": stream.jitter.max_ms().map(rounded),
        "max_interval_ms": rounded(stream.longest_interval.as_secs_f64() * 1000.0),
    })
}

const HEADINGS: [&str; 12] = [
    "SSRC",
    "From",
    "To",
    "Start s",
    "Length s",
    "Packets",
    "Missing",
    "Dup",
    "Reord",
    "Jitter ms",
    "Max gap ms",
    "Payload",
];

fn table(streams: &[Stream], origin: Duration) -> String {
    let rows: Vec<_> =
        [HEADINGS.map(String::from)].into_iter().chain(streams.iter().map(|stream| row(stream, origin))).collect();
    let widths: [usize; 12] = std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let cell = |(column, text): (usize, &String)| match (column, widths[column]) {
        (..3, width) => format!("{text:<width$}"),
        (3..11, width) => format!("{text:>width$}"),
        _ => printable(text),
    };
    let line = |row: &[String; 12]| row.iter().enumerate().map(cell).collect::<Vec<_>>().join("  ");
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

fn row(stream: &Stream, origin: Duration) -> [String; 12] {
    let payload = |used: &PayloadUse| match &used.format {
        Some(format) => format!("{}={}", used.payload_type, format.clone().with_fmtp("")),
        None if stream.is_video() => used.payload_type.to_string(),
        None => format!("{}=?", used.payload_type),
    };
    let notes = [
        (stream.is_encrypted(), "(SRTP)"),
        (stream.is_video(), "(video)"),
        (stream.truncated_packets > 0, "(truncated)"),
    ];
    let notes = notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.into());
    [
        format!("0x{:08X}", stream.ssrc),
        stream.flow.source.to_string(),
        stream.flow.destination.to_string(),
        format!("{:.1}", (stream.start - origin).as_secs_f64()),
        format!("{:.1}", stream.end.saturating_sub(stream.start).as_secs_f64()),
        stream.packets.to_string(),
        match stream.sequence.missing() {
            0 => "0".into(),
            missing => format!("{missing} ({:.1}%)", stream.sequence.missing_share() * 100.0),
        },
        stream.sequence.duplicated.to_string(),
        stream.sequence.reordered.to_string(),
        stream.jitter.mean_ms().map_or("-".into(), |jitter| format!("{jitter:.2}")),
        stream.longest_interval.as_millis().to_string(),
        stream.payloads.iter().map(payload).chain(notes).collect::<Vec<_>>().join(" "),
    ]
}
