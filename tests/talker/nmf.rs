use rtp_playout::Model;

use crate::common::{Call, Sent, rms, send, snr_db, vowel, without};
use crate::{files, using};

/// Two seconds with a gap of 40 ms at 1.8 s.
fn pierced() -> Vec<Sent> {
    without(&send(&vowel(2.0, 8000), 8000), |n| (90..92).contains(&n))
}

fn fill(method: &str, model: Option<Model>, packets: &[Sent]) -> Vec<i16> {
    let builder = model.into_iter().fold(using(method, 8000, 100.0), |builder, model| builder.model(model));
    Call::play(builder, packets).audio[95 * 160..97 * 160].to_vec()
}

#[test]
fn the_fill_is_in_phase_with_the_lost_voice() {
    let snr = snr_db(&vowel(2.0, 8000)[90 * 160..92 * 160], &fill("nmf", None, &pierced()));
    assert!(snr > 6.0, "{snr} dB");
}

#[test]
fn the_model_and_each_setting_change_the_fill() {
    let usual = fill("nmf", None, &pierced());
    let other_model = fill("nmf:adapt=off", Some(Model::from_bytes(files::NMF_1).unwrap()), &pierced());
    assert!(snr_db(&fill("nmf:adapt=off", None, &pierced()), &other_model) < 25.0);
    for method in ["pitch", "nmf:smooth=off", "nmf:lambda=10", "nmf:forgetting=0.3", "nmf:adapt=off"] {
        assert_ne!(fill(method, None, &pierced()), usual, "{method}");
    }
}

#[test]
fn bases_that_do_not_suit_the_talker_are_adapted() {
    // The stored model knows only a hum, which has almost nothing in common with this vowel.
    let audio = vowel(20.0, 8000);
    let packets = without(&send(&audio, 8000), |n| n > 900 && n % 10 < 2);
    let [fixed, adapted] = ["nmf:adapt=off", "nmf"].map(|method| {
        let builder = using(method, 8000, 100.0).model(Model::from_bytes(files::NMF_1).unwrap());
        snr_db(&audio[900 * 160..990 * 160], &Call::play(builder, &packets).audio[905 * 160..])
    });
    assert!(adapted > fixed + 2.0, "{adapted} dB against {fixed} dB");
}

#[test]
fn the_level_moves_from_one_edge_to_the_other() {
    let mut audio = vowel(2.0, 8000);
    audio[..52 * 160].iter_mut().for_each(|sample| *sample /= 8);
    let call = Call::play(using("nmf", 8000, 120.0), &without(&send(&audio, 8000), |n| (50..54).contains(&n)));
    let levels: Vec<f64> = call.audio[55 * 160..61 * 160].chunks(160).map(rms).collect();
    assert!(levels.is_sorted(), "{levels:?}");
}

#[test]
fn a_new_source_starts_from_the_shipped_bases() {
    let after = |first: &[i16]| {
        let mut second = pierced();
        second.iter_mut().for_each(|packet| (packet.ssrc, packet.at_ms) = (7, packet.at_ms + 3000.0));
        let audio = Call::play(using("nmf", 8000, 100.0), &[send(first, 8000), second].concat()).audio;
        audio[4 * 8000..5 * 8000].to_vec()
    };
    assert_eq!(after(&crate::words(2.0, 8000)), after(&vowel(2.0, 8000)));
}
