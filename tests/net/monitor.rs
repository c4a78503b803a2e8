use std::fs::File;

use metrics_exporter_prometheus::PrometheusBuilder;
use rtp_playout::stats::Monitor;

use crate::{PACKET, buffer, packet};

type Sender = fn(u32) -> Option<Vec<u8>>;

/// Plays a second for each entry of `script`, which names what is sent in each 20 ms, and observes after each second.
fn monitor_call(script: &[Sender]) {
    let (mut buffer, mut monitor) = (buffer(), Monitor::default());
    for (second, sent) in (0..).zip(script) {
        for index in 50 * second..50 * (second + 1) {
            let _ = sent(index).map(|datagram| buffer.push(&datagram, PACKET * index));
            buffer.pull(&mut [0i16; 160], PACKET * index);
        }
        monitor.observe(&buffer.stats());
    }
}

fn clean(index: u32) -> Option<Vec<u8>> {
    Some(packet(1, index))
}

fn lossy(index: u32) -> Option<Vec<u8>> {
    clean(index).filter(|_| index % 5 != 1)
}

#[test]
fn metrics_add_up_over_calls_and_are_those_of_the_manual() {
    let recorder = PrometheusBuilder::new().build_recorder();
    metrics::with_local_recorder(&recorder, || {
        monitor_call(&[lossy, clean]);
        // Packet 45 is missing at the first snapshot, but is late and not lost.
        let late = |index| clean(if index == 60 { 45 } else { index });
        monitor_call(&[|index| clean(index).filter(|_| index != 45), late, |_| Some(vec![0; 20])]);
    });
    let page = recorder.handle().render();
    let value = |series: &str| -> f64 {
        let line =
            page.lines().find_map(|line| line.strip_prefix("rtp_playout_")?.strip_prefix(series)?.strip_prefix(' '));
        line.unwrap_or_else(|| panic!("no {series} in {page}")).parse().unwrap()
    };
    let counts = ["packets_received_total", "packets_lost_total", "packets_late_total", "streams", "call_mos_count"];
    assert_eq!(counts.map(value), [189.0, 11.0, 1.0, 0.0, 2.0]);
    assert_eq!(value(r#"packets_refused_total{reason="not_rtp"}"#), 50.0);
    let concealed =
        value(r#"audio_seconds_sum{kind="predicted"}"#) + value(r#"audio_seconds_sum{kind="interpolated"}"#);
    assert!((concealed - 0.24).abs() < 1e-6, "{concealed}");

    let manual = include_str!("../../docs/statistics.md");
    for name in manual.lines().filter_map(|row| row.strip_prefix("| `rtp_playout_")?.split('`').next()) {
        assert!(page.contains(&format!("# TYPE rtp_playout_{name} ")), "{name} is not published");
    }
    for name in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(page.contains(&format!("# HELP {name} ")), "{name} has no help");
        assert!(manual.contains(&format!("`{name}`")), "{name} is not documented");
    }
}

#[test]
fn each_change_in_a_call_is_logged_once() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let subscriber =
        tracing_subscriber::fmt().without_time().with_ansi(false).with_writer(File::create(&log).unwrap()).finish();
    let (cut, nothing) = (|index| Some(packet(1, index)[..9].into()), |_| None);
    let other = |index| Some(packet(2, index));
    let script = [clean, lossy, lossy, clean, clean, cut, cut, nothing, nothing, nothing, nothing, other, other];
    // While only one subscriber exists, tracing lets whichever thread reaches an event first decide if it is wanted.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    tracing::subscriber::with_default(subscriber, || monitor_call(&script));

    let log = std::fs::read_to_string(log).unwrap();
    let messages = log.lines().filter_map(|line| line.split_once("monitor: ")?.1.split(" ssrc=").next());
    let expected = [
        "stream started",
        "much audio is being concealed",
        "audio is whole again",
        "packets are being refused",
        "packets have stopped",
        "source changed",
        "packets have resumed",
        "stream ended",
    ];
    assert_eq!(messages.collect::<Vec<_>>(), expected, "{log}");
}
