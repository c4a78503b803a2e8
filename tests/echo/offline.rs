use rtp_playout::internals::echo::{Cleaned, suppress_offline};

use crate::scene::{echo_of, mix, talker};
use crate::{RATE_HZ, SECOND, assert_above, assert_delay, drop_db, gain_db, seconds, switch};

fn run(sent: &[f32], received: &[f32]) -> Cleaned {
    suppress_offline(sent, received, RATE_HZ, 1, |_| ()).unwrap()
}

#[test]
fn keeps_the_far_talker_through_constant_double_talk() {
    let (sent, far) = (talker(1, 8, RATE_HZ), talker(2, 8, RATE_HZ));
    let received = mix(&far, &echo_of(&sent, 1000, RATE_HZ));
    let cleaned = run(&sent, &received);
    assert_above(gain_db(&far, &received, &cleaned.samples), 8.0);
    assert_delay(cleaned.delay, 1000);
}

#[test]
fn removes_the_echo_from_every_second_of_a_long_call_whose_delay_jumps() {
    let sent = talker(1, 26, RATE_HZ);
    let echo = switch(&echo_of(&sent, 150, RATE_HZ), 20, &echo_of(&sent, 600, RATE_HZ));
    let mut fractions = Vec::new();
    let cleaned = suppress_offline(&sent, &echo, RATE_HZ, 1, |fraction| fractions.push(fraction)).unwrap().samples;
    for (echo, cleaned) in echo.chunks(SECOND).zip(cleaned.chunks(SECOND)) {
        assert_above(drop_db(echo, cleaned), 12.0);
    }
    assert!(fractions.is_sorted() && fractions.last() > Some(&0.99));
}

#[test]
fn adds_nothing_where_the_far_end_was_muted() {
    let sent = talker(1, 10, RATE_HZ);
    let mut echo = echo_of(&sent, 300, RATE_HZ);
    echo[3 * SECOND..7 * SECOND].fill(0.0);
    let cleaned = run(&sent, &echo).samples;
    assert!(seconds(&cleaned, 4..6).iter().all(|sample| sample.abs() < 1e-6));
    assert_above(drop_db(&echo, &cleaned), 15.0);
}

#[test]
fn audio_without_an_echo_is_unchanged_at_any_length() {
    let far = talker(2, 10, RATE_HZ);
    for sent in [talker(1, 10, RATE_HZ), vec![0.0; far.len()], Vec::new()] {
        for length in [0, 1, 300, far.len()] {
            let cleaned = run(&sent, &far[..length]);
            assert!(cleaned.samples == far[..length] && cleaned.delay.is_none());
        }
    }
}
