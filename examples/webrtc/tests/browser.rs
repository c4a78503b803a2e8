//! Headless Chromium calls the example, with a WAV file for a microphone.

#[path = "../../../tests/net/live.rs"]
mod live;

use std::os::unix::fs::MetadataExt;
use std::process::{Command, Stdio};

use live::{Running, announced, assert_heard, speak, wav_envelope};

const CHROMIUM_FLAGS: [&str; 13] = [
    "--headless",
    "--remote-debugging-port=0",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-features=WebRtcHideLocalIpsWithMdns,MediaRouter,AudioServiceSandbox",
    "--allow-loopback-in-peer-connection",
    "--use-fake-ui-for-media-stream",
    "--use-fake-device-for-media-stream",
];

#[test]
#[ignore = "needs chromium and flite"]
fn speech_from_a_browser_comes_out() {
    let folder = tempfile::tempdir().unwrap();
    let (sent, played) = (folder.path().join("sent.wav"), folder.path().join("played.wav"));
    speak(&sent);
    // The browser loops the file, so this holds all of it whenever the call connects.
    let mut command = Command::new(env!("CARGO_BIN_EXE_webrtc-receiver"));
    let mut receiver = Running::start(command.arg(&played).args(["14", "0"]).stdout(Stdio::piped()));
    let page = announced(&mut receiver.0.stdout);

    let is_root = folder.path().metadata().unwrap().uid() == 0;
    let _browser = Running::start(
        Command::new("chromium")
            .args(CHROMIUM_FLAGS)
            .args(is_root.then_some("--no-sandbox"))
            .arg(format!("--use-file-for-fake-audio-capture={}", sent.display()))
            .arg(format!("--user-data-dir={}", folder.path().join("profile").display()))
            .arg(page)
            .stderr(Stdio::null()),
    );
    println!("{}", receiver.finish());
    assert_heard(&wav_envelope(&sent), &wav_envelope(&played));
}
