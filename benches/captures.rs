//! Runs the command on a usual capture and on one ten times as long. Time and memory may grow no faster than that.
//!
//! Memory is read from Linux's `/proc`.

mod common;

use std::error::Error;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use common::{PACKET_MS, encode};
use etherparse::PacketBuilder;

const USUAL_MINUTES: u32 = 6;
const SCALE: u32 = 10;
/// Allows for a machine whose speed varies.
const TIME_SLACK: f64 = 1.5;
const LOSS: f32 = 0.03;
const COMMANDS: [&str; 3] = ["inspect", "replay --out out.wav", "replay --out out.wav --report out.html"];

/// Both directions of a PCMU call, as a pcap file of raw IP.
fn write_capture(path: &Path, minutes: u32) -> Result<(), Box<dyn Error>> {
    let (stream, mut random) = (encode(("pcmu/8000", 8000, 1), 3000), fastrand::Rng::with_seed(1));
    let mut file = BufWriter::new(File::create(path)?);
    file.write_all([0xa1b2_c3d4, 4 << 16 | 2, 0, 0, 65_535, 101].map(u32::to_le_bytes).as_flattened())?;
    for index in 0..minutes * 60_000 / PACKET_MS {
        for (from, to) in [(1, 2), (2, 1)].into_iter().filter(|_| random.f32() >= LOSS) {
            let mut packet = stream.packet(index as usize);
            (packet.payload_type, packet.ssrc) = (0, from.into());
            let mut frame = Vec::new();
            let headers = PacketBuilder::ipv4([192, 0, 2, from], [192, 0, 2, to], 64).udp(4000, 4000);
            headers.write(&mut frame, &packet.to_datagram())?;
            let (ms, length) = (index * PACKET_MS, frame.len() as u32);
            file.write_all([ms / 1000, ms % 1000 * 1000, length, length].map(u32::to_le_bytes).as_flattened())?;
            file.write_all(&frame)?;
        }
    }
    Ok(file.flush()?)
}

/// The time that a command takes, and its peak resident memory in kB.
fn measure(folder: &Path, arguments: &str) -> Result<(Duration, u32), Box<dyn Error>> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rtp-playout"));
    command.args(arguments.split(' ')).arg("call.pcap").current_dir(folder);
    let (started, mut peak_kb) = (Instant::now(), None);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    while child.try_wait()?.is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id()))?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        peak_kb = line.and_then(|kb| kb.trim().parse().ok()).or(peak_kb);
        std::thread::sleep(Duration::from_millis(1));
    }
    assert!(child.wait()?.success(), "{arguments} failed");
    Ok((started.elapsed(), peak_kb.ok_or("the command ended before its memory was read")?))
}

fn main() -> Result<(), Box<dyn Error>> {
    let (usual, long) = (tempfile::tempdir()?, tempfile::tempdir()?);
    write_capture(&usual.path().join("call.pcap"), USUAL_MINUTES)?;
    write_capture(&long.path().join("call.pcap"), SCALE * USUAL_MINUTES)?;
    for command in COMMANDS {
        let ((time, kb), (long_time, long_kb)) = (measure(usual.path(), command)?, measure(long.path(), command)?);
        println!("{command:40} {time:>7.0?} and {kb:>6} kB, then {long_time:>7.1?} and {long_kb:>6} kB");
        assert!(long_time <= time.mul_f64(TIME_SLACK) * SCALE && long_kb <= kb * SCALE, "{command}");
    }
    Ok(())
}
