use std::ops::Range;

use rtp_playout::internals::tensor;
use rtp_playout::{Builder, Model};

use crate::common::{Call, rms, send, vowel, without};
use crate::{using, words};

const DELAY_MS: f64 = 320.0;
const DELAY_PACKETS: usize = 16;

/// The packets that hold the whole high vowel of a word.
fn hole(word: usize) -> Range<usize> {
    30 * word + 9..30 * word + 19
}

/// The middle 60 ms of the hole in a word, as played.
fn middle(call: &Call, word: usize) -> &[i16] {
    let packet = call.buffer.sample_rate_hz() as usize / 50;
    &call.audio[(hole(word).start + DELAY_PACKETS) * packet + 7 * packet / 2..][..3 * packet]
}

/// The level of the signal's slope, which is large only for a loud, high vowel.
fn brightness(audio: &[i16]) -> f64 {
    rms(&audio.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>())
}

/// Plays a call whose last word loses its high vowel. Returns how much of that vowel is there, and the call.
fn restore(builder: Builder, rate_hz: u32, word: usize) -> (f64, Call) {
    let packets = send(&words(0.6 * (word + 1) as f32, rate_hz), rate_hz);
    let clean = Call::play(using("silence", rate_hz, DELAY_MS), &packets);
    let call = Call::play(builder, &without(&packets, |n| hole(word).contains(&n)));
    (brightness(middle(&call, word)) / brightness(middle(&clean, word)), call)
}

fn stored_seconds(talker: &Model) -> f32 {
    tensor(talker, "audio").len() as f32 / tensor(talker, "rate_hz")[0]
}

#[test]
fn a_sound_lost_whole_is_restored_from_earlier_words() {
    for rate_hz in [8000, 16_000, 48_000] {
        for method in ["inpaint", "inpaint:examples=1,prior=off,pitch=off"] {
            let (share, _) = restore(using(method, rate_hz, DELAY_MS), rate_hz, 30);
            assert!((0.6..1.4).contains(&share), "{method} at {rate_hz} Hz: {share}");
        }
    }
    assert!(restore(using("pitch", 8000, DELAY_MS), 8000, 30).0 < 0.2);
}

#[test]
fn an_example_takes_the_level_of_the_edges() {
    let mut audio = words(18.6, 8000);
    let loud = rms(&audio[hole(30).start * 160 + 560..][..480]);
    audio[30 * 4800..].iter_mut().for_each(|sample| *sample = (f32::from(*sample) * 0.6) as i16);
    let packets = without(&send(&audio, 8000), |n| hole(30).contains(&n));
    let [usual, quiet] =
        [restore(using("inpaint", 8000, DELAY_MS), 8000, 30).1, Call::play(using("inpaint", 8000, DELAY_MS), &packets)]
            .map(|call| rms(middle(&call, 30)) / loud);
    assert!(quiet < 0.85 * usual, "{quiet} against {usual}");
}

#[test]
fn the_prior_and_the_pitch_modification_each_change_the_fill() {
    let packets = without(&send(&vowel(12.0, 8000), 8000), |n| n > 300 && n % 40 < 8);
    let play = |method| Call::play(using(method, 8000, DELAY_MS), &packets).audio;
    assert!(play("inpaint:prior=on") != play("inpaint:prior=off"));
    assert!(play("inpaint:pitch=on") != play("inpaint:pitch=off"));
}

#[test]
fn with_too_little_heard_it_falls_back_to_pitch_and_says_so() {
    let (_, call) = restore(using("inpaint", 8000, DELAY_MS), 8000, 1);
    assert!(call.audio == restore(using("pitch", 8000, DELAY_MS), 8000, 1).1.audio);
    assert_eq!((call.stats().audio.gaps, call.stats().audio.gaps_by_model), (1, 0));
}

#[test]
fn a_saved_talker_fills_the_first_word_of_the_next_call_at_any_rate() {
    let saved = Call::play(using("inpaint", 16_000, 0.0), &send(&words(18.0, 16_000), 16_000)).buffer.talker().unwrap();
    let saved = Model::from_bytes(&saved.to_bytes()).unwrap();
    for rate_hz in [8000, 16_000, 48_000] {
        let (share, call) = restore(using("inpaint", rate_hz, DELAY_MS).model(saved.clone()), rate_hz, 0);
        assert!((0.5..1.5).contains(&share), "{rate_hz} Hz: {share}");
        assert_eq!(call.stats().audio.gaps_by_model, 1);
    }
}

#[test]
fn the_store_holds_only_received_audio() {
    let audio = vowel(8.0, 8000);
    let lost = |packet: usize| packet % 50 >= 43 && packet < 390;
    let call = Call::play(using("inpaint", 8000, DELAY_MS), &without(&send(&audio, 8000), lost));
    assert!(call.stats().audio.gaps_by_model > 3);
    let talker = call.buffer.talker().unwrap();
    let received = audio.iter().enumerate().filter(|(n, _)| !lost(n / 160)).map(|(_, &s)| f32::from(s) / 32768.0);
    let stored = tensor(&talker, "audio");
    assert_eq!(stored.len(), received.clone().count());
    assert!(stored.iter().zip(received).all(|(stored, received)| (stored - received).abs() < 0.002));
    assert_eq!(tensor(&talker, "starts").len(), 8);
}

#[test]
fn the_store_is_bounded_and_silence_does_not_push_speech_out() {
    let audio = [words(12.0, 8000), vec![0; 80_000]].concat();
    let talker = Call::play(using("inpaint:store=5", 8000, 0.0), &send(&audio, 8000)).buffer.talker().unwrap();
    assert_eq!(stored_seconds(&talker), 5.0);
    let silent = tensor(&talker, "audio").iter().rev().take_while(|&&sample| sample == 0.0).count();
    assert!(silent <= 4000, "{silent} samples of silence");
}

#[test]
fn a_new_source_clears_the_store() {
    let mut second = send(&vowel(1.0, 8000), 8000);
    second.iter_mut().for_each(|packet| (packet.ssrc, packet.at_ms) = (7, packet.at_ms + 6000.0));
    let call = Call::play(using("inpaint", 8000, 60.0), &[send(&words(5.0, 8000), 8000), second].concat());
    assert!(stored_seconds(&call.buffer.talker().unwrap()) <= 1.0);
}

#[test]
fn other_methods_keep_nothing_to_save() {
    for method in ["auto", "pitch", "nmf"] {
        assert_eq!(Call::play(using(method, 8000, 0.0), &send(&vowel(1.0, 8000), 8000)).buffer.talker(), None);
    }
}
