use std::collections::HashMap;
use std::process::Command;

use rtcp_types::{Compound, Packet as Rtcp};
use rtp_playout::JitterBuffer;

use crate::{PACKET, buffer, ms, packet, sender_report};

const FIRST: u32 = 65_436;
const SSRC: u32 = 0xfeed_0001;

/// Plays 200 packets across the wrap of the sequence number, each as often as `copies` says. Odd ones take 8 ms longer.
fn play(buffer: &mut JitterBuffer, offsets: std::ops::Range<u32>, copies: impl Fn(u32) -> u32) {
    for offset in offsets {
        for _ in 0..copies(offset) {
            buffer.push(&packet(SSRC, FIRST + offset), PACKET * offset + ms(8) * (offset % 2)).unwrap();
        }
        buffer.pull(&mut [0i16; 160], PACKET * offset + ms(10));
    }
}

/// The fraction lost, the cumulative loss and the highest sequence number.
fn loss(report: &[u8]) -> (u8, i32, u32) {
    let Some(Ok(Rtcp::Rr(report))) = Compound::parse(report).unwrap().next() else { panic!("no receiver report") };
    let block = report.report_blocks().next().unwrap();
    (block.fraction_lost(), (block.cumulative_lost() << 8).cast_signed() >> 8, block.extended_sequence_number())
}

#[test]
fn the_fraction_covers_one_interval_and_duplicates_make_the_total_negative() {
    let mut buffer = buffer();
    play(&mut buffer, 0..100, |offset| u32::from(offset % 4 != 2));
    assert_eq!(loss(&buffer.rtcp_report(1, "a", ms(2000))), (64, 25, 65_535));
    play(&mut buffer, 100..200, |offset| 1 + u32::from(offset >= 170));
    assert_eq!(loss(&buffer.rtcp_report(1, "a", ms(4000))), (0, -5, 65_635));
    assert_eq!(loss(&buffer.rtcp_report(1, "a", ms(4000))), (0, -5, 65_635));
}

#[test]
fn any_name_gives_a_valid_report_even_before_the_first_packet() {
    let mut buffer = buffer();
    for parts in [2, 3] {
        for name in [String::new(), "abc".into(), "é".repeat(300), "x".repeat(255)] {
            let report = buffer.rtcp_report(1, &name, ms(0));
            assert_eq!(Compound::parse(&report).unwrap().map(Result::unwrap).count(), parts);
        }
        play(&mut buffer, 0..5, |_| 1);
    }
}

#[test]
fn only_whole_sender_reports_of_the_source_are_echoed() {
    let mut buffer = buffer();
    // It may come before the first packet, and behind another in its datagram.
    buffer.push(&[sender_report(7, 1 << 16), sender_report(SSRC, 2 << 16)].concat(), ms(0)).unwrap();
    play(&mut buffer, 0..5, |_| 1);
    (2..28).for_each(|length| buffer.push(&sender_report(SSRC, 3 << 16)[..length], ms(100)).unwrap());
    (0..10).for_each(|_| buffer.push(&sender_report(8, 4 << 16), ms(100)).unwrap());
    assert_eq!(buffer.rtcp_report(1, "a", ms(1500))[24..32], [0, 0, 0, 2, 0, 1, 0x80, 0]);
}

/// What Wireshark reads in a datagram, by field name.
fn dissect(datagram: &[u8], fields: &[&'static str]) -> HashMap<&'static str, String> {
    let length = datagram.len() as u16;
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let capture = [
        &words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 101, 0, 0, u32::from(length) + 28, u32::from(length) + 28])[..],
        &[0x45, 0],
        &(length + 28).to_be_bytes(),
        &[0, 0, 0, 0, 64, 17, 0, 0, 127, 0, 0, 1, 127, 0, 0, 1],
        &[5005, 5005, length + 8, 0].map(u16::to_be_bytes).concat(),
        datagram,
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture.concat()).unwrap();
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-d", "udp.port==5005,rtcp", "-T", "fields", "-r"]).arg(file.path());
    let output = tshark.args(fields.iter().flat_map(|field| ["-e", field])).output().expect("tshark runs");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let line = String::from_utf8(output.stdout).unwrap();
    fields.iter().copied().zip(line.trim_end_matches('\n').split('\t').map(String::from)).collect()
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_reads_the_same_numbers() {
    let mut buffer = buffer();
    // A lone loss, and a burst of eight packets of which four are lost. Then two of those turn up late.
    play(&mut buffer, 0..150, |offset| u32::from(![30, 100, 101, 104, 107].contains(&offset)));
    [100, 101].into_iter().for_each(|offset| buffer.push(&packet(SSRC, FIRST + offset), ms(3000)).unwrap());
    buffer.push(&sender_report(SSRC, 0x1111_2222_3333_4444), ms(3500)).unwrap();
    play(&mut buffer, 150..200, |_| 1);
    (200..210).for_each(|offset| buffer.pull(&mut [0i16; 160], PACKET * offset + ms(10)));

    let stats = buffer.stats();
    let quality = stats.quality(ms(0)).unwrap();
    let score = |mos: f64| ((10.0 * mos).round() / 10.0).to_string();
    let expected = [
        ("_ws.expert", String::new()),
        ("rtcp.pt", "201,202,207".into()),
        ("rtcp.length_check", "1".into()),
        ("rtcp.senderssrc", "0x00000abc,0x00000abc".into()),
        ("rtcp.ssrc.identifier", "0xfeed0001,0x00000abc,0xfeed0001".into()),
        ("rtcp.sdes.text", "me@example.org".into()),
        ("rtcp.ssrc.fraction", "3,3".into()),
        ("rtcp.ssrc.cum_nr", "3".into()),
        ("rtcp.ssrc.ext_high", "65635".into()),
        ("rtcp.ssrc.jitter", (stats.delay.jitter.as_secs_f64() * 8000.0).round().to_string()),
        ("rtcp.ssrc.lsr", 0x2222_3333.to_string()),
        ("rtcp.ssrc.dlsr", "49152".into()),
        ("rtcp.ssrc.discarded", "2".into()),
        ("rtcp.xr.voipmetrics.burstdensity", "128".into()),
        ("rtcp.xr.voipmetrics.gapdensity", "1".into()),
        ("rtcp.xr.voipmetrics.burstduration", "160".into()),
        ("rtcp.xr.voipmetrics.gapduration", "1920".into()),
        ("rtcp.xr.voipmetrics.esdelay", "60".into()),
        ("rtcp.xr.voipmetrics.gmin", "16".into()),
        ("rtcp.xr.voipmetrics.rfactor", quality.r_factor.round().to_string()),
        ("rtcp.xr.voipmetrics.moslq", score(quality.listening_mos)),
        ("rtcp.xr.voipmetrics.moscq", score(quality.mos)),
        ("rtcp.xr.voipmetrics.plc", "2".into()),
        ("rtcp.xr.voipmetrics.jba", "2".into()),
        ("rtcp.xr.voipmetrics.jbnominal", "40".into()),
        ("rtcp.xr.voipmetrics.jbmax", "40".into()),
        ("rtcp.xr.voipmetrics.jbabsmax", "40".into()),
    ];
    let report = buffer.rtcp_report(0xabc, "me@example.org", ms(4250));
    let read = dissect(&report, &expected.each_ref().map(|(field, _)| *field));
    let wrong: Vec<_> = expected.iter().filter(|(field, value)| read[field] != *value).collect();
    assert!(wrong.is_empty(), "expected {wrong:?} in {read:#?}");
}
