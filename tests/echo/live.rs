use std::time::Duration;

use rtp_playout::echo::{EchoStats, EchoSuppressor};

use crate::scene::{echo_of, mix, talker};
use crate::{RATE_HZ, SECOND, assert_above, assert_delay, drop_db, gain_db, seconds, switch};

/// Processes 10 ms at a time, after calling `send` with the first frame's number. The output is aligned with the input.
fn run_with(
    received: &[f32],
    rate_hz: u32,
    channels: usize,
    mut send: impl FnMut(&mut EchoSuppressor, usize),
) -> (Vec<f32>, EchoStats) {
    let mut suppressor = EchoSuppressor::new(rate_hz, channels).unwrap();
    assert!(suppressor.latency() <= Duration::from_millis(32));
    let latency = (suppressor.latency().as_secs_f64() * f64::from(rate_hz)).round() as usize * channels;
    let (mut audio, block_frames) = ([received, &vec![0.0; latency]].concat(), rate_hz as usize / 100);
    for (index, block) in audio.chunks_mut(block_frames * channels).enumerate() {
        send(&mut suppressor, index * block_frames);
        suppressor.process(block);
    }
    (audio.split_off(latency), suppressor.stats())
}

fn run_at(sent: &[f32], received: &[f32], rate_hz: u32, channels: usize) -> (Vec<f32>, EchoStats) {
    let mut blocks = sent.chunks(rate_hz as usize / 100);
    run_with(received, rate_hz, channels, |suppressor, _| suppressor.sent(blocks.next().unwrap_or_default()))
}

fn noise(seconds: usize) -> Vec<f32> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..seconds * SECOND).map(|_| 0.1 * (random.f32() - 0.5)).collect()
}

fn run(sent: &[f32], received: &[f32]) -> (Vec<f32>, EchoStats) {
    run_at(sent, received, RATE_HZ, 1)
}

#[test]
fn finds_and_removes_an_echo_at_any_rate_and_delay() {
    for (rate_hz, delay_ms) in [(8_000, 0), (8_000, 1000), (11_025, 130), (16_000, 420), (44_100, 700), (96_000, 60)] {
        let sent = talker(1, 5, rate_hz);
        let echo = echo_of(&sent, delay_ms, rate_hz);
        let (cleaned, stats) = run_at(&sent, &echo, rate_hz, 1);
        let from = 2 * rate_hz as usize;
        assert_above(drop_db(&echo[from..], &cleaned[from..]), 20.0);
        assert_delay(stats.delay, delay_ms);
        assert_above(stats.suppression_db, 10.0);
    }
}

#[test]
fn keeps_the_far_talker_through_constant_double_talk() {
    let (sent, far) = (talker(1, 10, RATE_HZ), talker(2, 10, RATE_HZ));
    let received = mix(&far, &echo_of(&sent, 300, RATE_HZ).iter().map(|sample| 2.0 * sample).collect::<Vec<_>>());
    assert_above(gain_db(&far, &received, &run(&sent, &received).0), 4.0);
}

#[test]
fn audio_without_an_echo_is_only_delayed() {
    let far = talker(2, 5, RATE_HZ);
    for sent in [noise(5), vec![0.0; far.len()], Vec::new()] {
        let (cleaned, stats) = run(&sent, &far);
        assert!(cleaned == far);
        assert_eq!(stats, EchoStats::default());
    }
}

/// Two voices of one pitch can pass for an echo for a moment, so this is not exact.
#[test]
fn a_talker_like_ourselves_is_all_but_untouched() {
    let far = talker(2, 20, RATE_HZ);
    let cleaned = run(&talker(1, 20, RATE_HZ), &far).0;
    let damage: Vec<f32> = far.iter().zip(cleaned).map(|(far, cleaned)| far - cleaned).collect();
    assert_above(drop_db(&far, &damage), 20.0);
}

#[test]
fn follows_a_jump_in_the_delay_within_three_seconds() {
    let sent = talker(1, 14, RATE_HZ);
    for delay_ms in [100, 360, 900] {
        let echo = switch(&echo_of(&sent, 300, RATE_HZ), 8, &echo_of(&sent, delay_ms, RATE_HZ));
        let (cleaned, stats) = run(&sent, &echo);
        assert_above(drop_db(seconds(&echo, 11..14), seconds(&cleaned, 11..14)), 20.0);
        assert_delay(stats.delay, delay_ms);
    }
}

#[test]
fn lets_go_when_the_echo_ends() {
    let (sent, far) = (talker(1, 20, RATE_HZ), noise(20));
    let (cleaned, stats) = run(&sent, &switch(&echo_of(&sent, 300, RATE_HZ), 4, &far));
    assert_eq!(stats, EchoStats::default());
    assert!(seconds(&cleaned, 17..20) == seconds(&far, 17..20));
}

#[test]
fn remembers_the_room_while_the_far_end_is_muted() {
    let sent = talker(1, 16, RATE_HZ);
    let mut echo = echo_of(&sent, 300, RATE_HZ);
    echo[5 * SECOND..15 * SECOND].fill(0.0);
    assert_above(drop_db(seconds(&echo, 15..16), seconds(&run(&sent, &echo).0, 15..16)), 15.0);
}

#[test]
fn sent_audio_may_come_in_bursts_start_early_pause_or_lose_pieces() {
    let sent = talker(1, 12, RATE_HZ);
    let piece = |start: usize, length: usize| sent.get(start..start + length).unwrap_or_default();
    let schedules: [&dyn Fn(usize) -> (usize, usize); 4] = [
        &|frame| (frame, if frame % 1600 == 0 { 1600 } else { 0 }),
        &|frame| if frame == 0 { (0, 80) } else { (frame, 80) },
        &|frame| (frame, if (3 * SECOND..6 * SECOND).contains(&frame) { 0 } else { 80 }),
        &|frame| (frame, if frame < 6 * SECOND && frame % SECOND < 1200 { 0 } else { 80 }),
    ];
    let echo = echo_of(&sent, 800, RATE_HZ);
    for (index, schedule) in schedules.iter().enumerate() {
        let (cleaned, stats) = run_with(&echo, RATE_HZ, 1, |suppressor, frame| {
            if index == 1 && frame == 0 {
                talker(3, 5, RATE_HZ).chunks(80).for_each(|block| suppressor.sent(block));
            }
            let (start, length) = schedule(frame);
            suppressor.sent(piece(start, length));
        });
        assert_above(drop_db(seconds(&echo, 9..12), seconds(&cleaned, 9..12)), 20.0);
        assert_delay(stats.delay, 800);
    }
}

#[test]
fn the_output_does_not_depend_on_how_the_input_is_cut() {
    let sent = talker(1, 3, RATE_HZ);
    let stereo: Vec<f32> = echo_of(&sent, 200, RATE_HZ).iter().flat_map(|&sample| [sample, 0.5 * sample]).collect();
    let run = |cut: usize| {
        let (mut suppressor, mut audio) = (EchoSuppressor::new(RATE_HZ, 2).unwrap(), stereo.clone());
        for (sent, block) in sent.chunks(400).zip(audio.chunks_mut(800)) {
            suppressor.sent(sent);
            block.chunks_mut(cut).for_each(|piece| suppressor.process(piece));
        }
        assert_delay(suppressor.stats().delay, 200);
        audio
    };
    assert!(run(800) == run(1) && run(800) == run(77));
}

#[test]
fn channels_in_opposite_phase_share_one_mask() {
    let sent = talker(1, 4, RATE_HZ);
    let stereo: Vec<f32> = echo_of(&sent, 200, RATE_HZ).iter().flat_map(|&sample| [sample, -sample]).collect();
    let cleaned = run_at(&sent, &stereo, RATE_HZ, 2).0;
    assert!(cleaned.chunks(2).all(|frame| (frame[0] + frame[1]).abs() < 1e-6));
    assert_above(drop_db(&stereo[4 * SECOND..], &cleaned[4 * SECOND..]), 20.0);
}

#[test]
fn recovers_from_samples_that_are_not_audio() {
    let mut sent = talker(1, 10, RATE_HZ);
    let mut echo = echo_of(&sent, 200, RATE_HZ);
    for (index, bad) in [f32::NAN, f32::INFINITY, f32::MIN, f32::MIN_POSITIVE].into_iter().enumerate() {
        sent[2 * SECOND + 500 * index] = bad;
        echo[3 * SECOND + 500 * index] = bad;
    }
    let cleaned = run(&sent, &echo).0;
    assert!(cleaned.iter().all(|sample| sample.is_finite()));
    assert_above(drop_db(seconds(&echo, 6..10), seconds(&cleaned, 6..10)), 20.0);
}

#[test]
fn refuses_formats_that_it_cannot_process() {
    for (rate_hz, channels, named) in [(7_999, 1, "7999"), (96_001, 1, "96001"), (8_000, 0, "channels")] {
        assert!(EchoSuppressor::new(rate_hz, channels).unwrap_err().to_string().contains(named));
    }
}
