use rtp_playout::Delay;

use crate::common::{Call, fixed, ms, receiver, send};
use crate::scene::{echo_of, talker};
use crate::{RATE_HZ, assert_above, assert_delay, drop_db, seconds};

fn to_i16(audio: &[f32]) -> Vec<i16> {
    audio.iter().map(|sample| (sample * 32768.0) as i16).collect()
}

/// Sends and plays up to that second, and returns all that has played.
fn talk_until(call: &mut Call, sent: &[f32], second: usize) -> Vec<f32> {
    while call.now_ms() < 1000.0 * second as f64 {
        call.buffer.sent(&sent[call.audio.len()..][..call.block_samples()]);
        call.pull_at(call.block_samples(), call.now_ms());
    }
    call.audio.iter().map(|&sample| f32::from(sample) / 32768.0).collect()
}

#[test]
fn the_receiver_suppresses_and_reports_only_when_asked() {
    let sent = talker(1, 5, RATE_HZ);
    let packets = send(&to_i16(&echo_of(&sent, 200, RATE_HZ)), RATE_HZ);
    let [mut off, mut on] = [false, true].map(|on| Call::new(fixed(RATE_HZ, 100.0).suppress_echo(on), &packets));
    let (echo, cleaned) = (talk_until(&mut off, &sent, 5), talk_until(&mut on, &sent, 5));
    assert_above(drop_db(seconds(&echo, 2..5), seconds(&cleaned, 2..5)), 20.0);
    assert_eq!(off.stats().echo, None);
    // The suppressor's own 32 ms come after it, and are part of the fixed delay.
    assert_delay(on.stats().echo.unwrap().delay, 200 + 100 - 32);
}

#[test]
fn the_echo_stays_suppressed_while_the_playout_delay_moves() {
    let sent = talker(1, 16, RATE_HZ);
    let echo = echo_of(&sent, 200, RATE_HZ);
    let settings = receiver(RATE_HZ).delay(Delay::adaptive(ms(60.0), ms(80.0))).suppress_echo(true);
    let mut call = Call::new(settings, &send(&to_i16(&echo), RATE_HZ));
    let mut delays = Vec::new();
    for (until, next_ms) in [(4, 400.0), (10, 60.0), (16, 60.0)] {
        let cleaned = talk_until(&mut call, &sent, until);
        for second in 2..until {
            assert_above(drop_db(seconds(&echo, second..second + 1), seconds(&cleaned, second..second + 1)), 12.0);
        }
        delays.push(call.stats().echo.unwrap().delay.unwrap());
        call.buffer.set_delay(Delay::adaptive(ms(next_ms), ms(next_ms + 20.0)));
    }
    assert!(delays[1] > delays[0] + ms(200.0) && delays[1] > delays[2] + ms(200.0), "{delays:?}");
}
