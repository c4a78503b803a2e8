//! SIPp calls the example, playing the recordings that come with it.

#[path = "../../../tests/net/live.rs"]
#[expect(dead_code, reason = "other packages use the rest")]
mod live;

use std::net::UdpSocket;
use std::process::{Command, Stdio};

use live::{Running, announced, assert_heard, envelope, wav_envelope};

const SPEECH: &str = "/usr/share/sip-tester/g711a.pcap";
const SPEECH_SSRC: [u8; 4] = [0xde, 0xe0, 0xee, 0x8f];

/// The recording's packets all have the same size, so its A-law samples lie at fixed places.
fn recorded_speech() -> Vec<f32> {
    const HEADERS: usize = 16 + 14 + 20 + 8 + 12;
    let expand = |&byte: &u8| {
        let (exponent, mantissa) = ((byte ^ 0x55) >> 4 & 7, u16::from((byte ^ 0x55) & 15));
        let magnitude = if exponent == 0 { 2 * mantissa + 1 } else { (2 * mantissa + 33) << (exponent - 1) };
        f32::from(magnitude) / if byte & 0x80 == 0 { -4096.0 } else { 4096.0 }
    };
    let capture = std::fs::read(SPEECH).expect("sip-tester is installed");
    capture[24..].chunks_exact(HEADERS + 240).flat_map(|record| &record[HEADERS..]).map(expand).collect()
}

#[test]
#[ignore = "needs SIPp (sip-tester), and root for its raw socket"]
fn a_call_with_a_hold_plays_its_speech_prints_its_digit_and_is_reported_on() {
    let folder = tempfile::tempdir().unwrap();
    let wav = folder.path().join("call.wav");
    let mut command = Command::new(env!("CARGO_BIN_EXE_softphone"));
    let mut phone = Running::start(command.args(["--bind", "127.0.0.1:0", "--out"]).arg(&wav).stdout(Stdio::piped()));
    let address = announced(&mut phone.0.stdout);

    let reports = UdpSocket::bind("127.0.0.1:0").unwrap();
    let free_port = || UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
    let mut caller = Running::start(
        Command::new("sipp")
            .args(["-sf", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/caller.xml"), "-m", "1", "-nostdin"])
            .args(["-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-p", &free_port(), "-mp", &free_port()])
            .args(["-key", "rtcp_port", &reports.local_addr().unwrap().port().to_string(), &address])
            .current_dir(&folder)
            .stdout(Stdio::null()),
    );
    assert_eq!(caller.wait(), 0, "SIPp's call failed");

    let output = phone.finish();
    println!("{output}");
    let lines: Vec<_> = output.lines().collect();
    assert_eq!(lines[..4], ["in call", "on hold", "in call", "DTMF 5 for 280 ms"]);
    assert!(lines[4].contains(" received, 0 lost"));

    let (sent, played) = (envelope(&recorded_speech(), 8000), wav_envelope(&wav));
    let (before_hold, after_hold) = played.split_at(played.len() / 2);
    assert_heard(&sent, before_hold);
    assert_heard(&sent, after_hold);

    reports.set_nonblocking(true).unwrap();
    let mut report = [0; 512];
    let is_about_speech = |report: [u8; 512]| report[..2] == [0x81, 201] && report[8..12] == SPEECH_SSRC;
    assert!(std::iter::from_fn(|| reports.recv(&mut report).ok().map(|_| report)).any(is_about_speech));
}
