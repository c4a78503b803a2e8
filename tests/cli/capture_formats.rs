//! The same call, however it was captured, plays the same.

use rtp_playout::capture::Reader;

use crate::Folder;
use crate::fixtures::*;

const REPLAY: &str = "--out out.wav --map 96=L16/8000 --fixed-delay 60 --json";

fn call() -> Vec<Timed> {
    l16(96, SSRC, 8000, &tone(8000))
}

fn ip_packets() -> Vec<Timed> {
    wrap(&call(), |datagram| ipv4(SENDER.0, RECEIVER.0, UDP, [0, 0], &udp(SENDER, RECEIVER, datagram)))
}

#[track_caller]
fn assert_plays_the_call(file: Vec<u8>) {
    let folder = Folder::with("in", file);
    assert_eq!(folder.run(&format!("replay in {REPLAY}")).json()["packets_received"], 50);
    assert!(folder.wav("out.wav").samples == [vec![0; 480], tone(8000)].concat());
}

#[test]
fn pcap_in_both_byte_orders_and_resolutions() {
    for order in [u32::to_le_bytes, u32::to_be_bytes] {
        for in_nanoseconds in [false, true] {
            assert_plays_the_call(pcap_as(order, in_nanoseconds, ETHERNET, &wrap(&ip_packets(), ethernet)));
        }
    }
}

#[test]
fn pcapng_whose_sections_differ_in_byte_order_and_resolution() {
    let frames = wrap(&ip_packets(), ethernet);
    let (first, second) = (pcapng(u32::to_le_bytes, 9, &frames[..20]), pcapng(u32::to_be_bytes, 3, &frames[20..30]));
    assert_plays_the_call([first, second, pcapng(u32::to_le_bytes, 0x80 | 30, &frames[30..])].concat());
}

#[test]
fn rtpdump_and_gzip() {
    assert_plays_the_call(rtpdump(&call()));
    assert_plays_the_call(gzip(&rtpdump(&call())));
    let file = capture(&call());
    assert_plays_the_call([gzip(&file[..1000]), gzip(&file[1000..])].concat());
}

#[test]
fn every_link_type() {
    let two_vlans = [&[0; 12][..], &[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2, 8, 0]].concat();
    let (cooked, cooked_v2) = ([&[0; 14][..], &[8, 0]].concat(), [&[8, 0][..], &[0; 18]].concat());
    let loopbacks = [(0, vec![2, 0, 0, 0]), (108, vec![0, 0, 0, 2])];
    for (link_type, header) in
        [(ETHERNET, two_vlans), (113, cooked), (276, cooked_v2), (101, vec![])].into_iter().chain(loopbacks)
    {
        // What follows the IP packet is a frame check sequence, not audio.
        assert_plays_the_call(pcap(link_type, &wrap(&ip_packets(), |ip| [&header, ip, &[0xff; 4]].concat())));
    }
}

#[test]
fn ipv6_and_fragments_in_any_order() {
    let datagrams = wrap(&call(), |datagram| udp(SENDER, RECEIVER, datagram));
    assert_plays_the_call(pcap(ETHERNET, &wrap(&datagrams, |udp| ethernet(&ipv6(UDP, udp)))));
    let (mut v4, mut v6) = (Vec::new(), Vec::new());
    for ((ms, udp), id) in datagrams.iter().zip(0u16..) {
        for (offset, end) in [(128, 256), (256, udp.len()), (0, 128)] {
            let (part, more) = (&udp[offset..end], u16::from(end < udp.len()));
            v4.push((*ms, ipv4(1, 2, UDP, [id, (more << 13) | (offset as u16 / 8)], part)));
            let header = [u16::from(UDP) << 8, offset as u16 | more, 0, id].map(u16::to_be_bytes);
            v6.push((*ms, ipv6(44, &[header.as_flattened(), part].concat())));
        }
    }
    assert_plays_the_call(pcap(101, &v4));
    assert_plays_the_call(pcap(101, &v6));
}

#[test]
fn icmp_errors_that_quote_rtp_are_not_packets() {
    let errors = wrap(&ip_packets(), |ip| ethernet(&ipv4(2, 1, 1, [0, 0], &[&[3, 3, 0, 0, 0, 0, 0, 0], ip].concat())));
    assert_plays_the_call(merged(&[wrap(&ip_packets(), ethernet), errors]));
}

#[test]
fn standard_input_is_read_like_a_file() {
    let (folder, file) = (Folder::new(), capture(&l16(96, SSRC, 8000, &tone(80_000))));
    for input in [gzip(&file), file] {
        assert_eq!(folder.run_with_input("inspect - --json", &input).json()[0]["packets"], 500);
        folder.run_with_input(&format!("replay - {REPLAY}"), &input).succeeds();
        assert!(folder.wav("out.wav").samples[480..] == tone(80_000));
    }
}

fn samples() -> [Vec<u8>; 4] {
    let frames = wrap(&ip_packets(), ethernet);
    [capture(&call()), pcapng(u32::to_le_bytes, 6, &frames), rtpdump(&call()), gzip(&capture(&call()))]
}

#[test]
fn a_file_that_is_cut_off_plays_up_to_the_cut() {
    for file in samples() {
        let folder = Folder::with("in", &file[..file.len() - 100]);
        assert_eq!(folder.run(&format!("replay in {REPLAY}")).warns("cut off").json()["packets_received"], 49);
        assert!(folder.wav("out.wav").samples[480..] == tone(49 * 160));
    }
}

#[test]
fn files_that_cannot_be_read_say_why() {
    let replay = |file: &[u8]| Folder::with("in", file).run("replay in --out out.wav");
    replay(b"").fails("not a pcap", "tcpdump");
    replay(&plain_wav(8000, &tone(100))).fails("not a pcap", "tcpdump");
    replay(&pcap(ETHERNET, &[])).fails("no RTP streams", "capture the call's UDP");
    replay(&pcap(127, &ip_packets())).fails("link type, 127", "-i any");
    Folder::new().run("inspect absent.pcap").fails("absent.pcap", "check the path");
}

#[test]
fn packets_cut_by_the_snapshot_length_are_counted_but_not_played() {
    let folder = Folder::with(
        "in",
        pcap(ETHERNET, &wrap(&frames(SENDER, RECEIVER, &pcmu(SSRC, 50)), |frame| frame[..96].into())),
    );
    let streams = folder.run("inspect in --json").json();
    assert_eq!([&streams[0]["packets"], &streams[0]["truncated"]], [50, 50]);
    folder.run("replay in --out out.wav").fails("snapshot length", "-s 0");
}

#[test]
fn damage_anywhere_ends_in_datagrams_or_an_error() {
    let mut random = fastrand::Rng::with_seed(1);
    let sip = pcap(ETHERNET, &vec![signalled(0, "a", RECEIVER, "RTP/AVP 96\r\na=rtpmap:96 L16/8000"); 20].concat());
    for file in samples().into_iter().chain([sip]) {
        let mut whole_reads = 0;
        for _ in 0..300 {
            let mut damaged = file.clone();
            for _ in 0..4 {
                // The headers at the start and the packets at the end, past any filler between them.
                let at = if random.bool() { random.usize(..120) } else { file.len() - random.usize(1..4000) };
                damaged[at] = random.u8(..);
            }
            let Ok(mut reader) = Reader::new(&damaged[..]) else { continue };
            let outcomes = std::iter::repeat_with(|| reader.next_datagram().map(|datagram| datagram.is_some()));
            let last = outcomes.take(100).find(|outcome| !matches!(outcome, Ok(true))).expect("an end");
            whole_reads += usize::from(last.is_ok());
        }
        assert!(whole_reads < 300 || file.starts_with(b"#!"), "no damage was noticed");
    }
}
