use rtp_playout::rtp::Packet;
use serde_json::{Value, json};

use crate::Folder;
use crate::fixtures::*;

fn inspect(file: Vec<u8>) -> Value {
    Folder::with("in", file).run("inspect in --json").json()
}

fn pick(stream: &Value, keys: &str) -> Value {
    keys.split(' ').map(|key| stream[key].clone()).collect()
}

#[test]
fn loss_duplicates_and_reordering_are_counted_across_a_wrap() {
    let mut packets = pcmu(SSRC, 100);
    packets.swap(35, 36);
    packets.drain(50..52);
    packets.splice(70..70, packets[60..63].to_vec());
    let streams = inspect(capture(&packets));
    assert_eq!(
        pick(&streams[0], "ssrc packets lost missing duplicated reordered"),
        json!(["0x0E05384E", 101, -1, 2, 3, 1])
    );
}

#[test]
fn a_restart_of_the_numbering_is_not_loss() {
    let restarted = (0..50)
        .map(|k| (1000 + 20 * k, Packet::new(0, 9000 + k as u16, 160 * k as u32, SSRC, &[0xff; 160]).to_datagram()));
    let streams = inspect(capture(&pcmu(SSRC, 50).into_iter().chain(restarted).collect::<Vec<_>>()));
    assert_eq!(pick(&streams[0], "packets lost restarts"), json!([100, 0, 1]));
}

#[test]
fn jitter_follows_rfc_3550_and_needs_a_clock_rate() {
    let uneven =
        |packets: Vec<Timed>| packets.into_iter().map(|(ms, bytes)| (ms + ms / 20 % 2 * 8, bytes)).collect::<Vec<_>>();
    let streams = inspect(capture(&uneven(pcmu(SSRC, 1001))));
    // Every packet differs from the last by 8 ms, so the nth estimate is 8 (1 - (15/16)^n).
    assert_eq!(pick(&streams[0], "mean_jitter_ms max_jitter_ms max_interval_ms"), json!([7.88, 8.0, 28.0]));
    assert_eq!(inspect(capture(&uneven(l16(96, SSRC, 8000, &tone(800)))))[0]["mean_jitter_ms"], Value::Null);
}

#[test]
fn other_traffic_is_not_listed() {
    let mut random = fastrand::Rng::with_seed(1);
    let ciphertext: Vec<Timed> = (0..5000).map(|ms| (ms, (0..60).map(|_| random.u8(..)).collect())).collect();
    let others = [frames((1, 50_000), (9, 443), &ciphertext), frames((1, 50_001), (9, 53), &pcmu(7, 9))];
    let streams = inspect(merged(&[others.concat(), frames(SENDER, RECEIVER, &pcmu(SSRC, 50))]));
    assert_eq!(streams.as_array().unwrap().len(), 1);
    assert_eq!(pick(&streams[0], "source destination"), json!(["192.0.2.1:4000", "192.0.2.2:6000"]));
}

#[test]
fn the_table_has_a_row_for_each_stream() {
    let mut lossy = pcmu(7, 100);
    lossy.drain(10..15);
    let file = merged(&[frames(SENDER, RECEIVER, &pcmu(SSRC, 50)), frames(RECEIVER, SENDER, &later(500, lossy))]);
    let table = Folder::with("in", file).run("inspect in").succeeds().stdout;
    let rows: Vec<_> = table.lines().skip(1).map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(rows[0], "0x0E05384E 192.0.2.1:4000 192.0.2.2:6000 0.0 1.0 50 0 0 0 0.00 20 0=pcmu/8000");
    assert_eq!(rows[1..], ["0x00000007 192.0.2.2:6000 192.0.2.1:4000 0.5 2.0 95 5 (5.0%) 0 0 0.00 120 0=pcmu/8000"]);
}
