use rtp_playout::conceal::Method;
use rtp_playout::internals::codec::probe_amr_wb;
use rtp_playout::{Delay, JitterBuffer};

use crate::common::{Call, Sent, ms, renumber, rms, without};
use crate::{decode, decoder, encode, parse, power_db, speech, speech_with_pauses};

const FORMAT: &str = "amr-wb/16000;mode-set=2";

fn send(payloads: Vec<Vec<u8>>) -> Vec<Sent> {
    let packets = payloads.into_iter().zip(0..).filter(|(payload, _)| !payload.is_empty());
    let packet = |(payload, index): (Vec<u8>, u32)| Sent {
        at_ms: f64::from(20 * index),
        payload_type: 97,
        sequence: 0,
        timestamp: 320 * index,
        ssrc: 1,
        marker: false,
        payload,
    };
    renumber(packets.map(packet).collect())
}

fn play(packets: &[Sent], method: Method) -> Call {
    let settings = JitterBuffer::builder(16_000).payload(97, parse(FORMAT)).delay(Delay::fixed(ms(60.0)));
    Call::play(settings.conceal(method), packets)
}

#[test]
fn several_frames_a_packet_decode_as_they_do_alone() {
    for format in ["amr-wb/16000;mode-set=1", "amr-wb/16000;octet-align=1", "amr/8000;mode-set=0"] {
        let [single, triple] =
            [20, 60].map(|ptime_ms| decode(&mut *decoder(format), &encode(format, ptime_ms, speech(0.6))));
        assert!(single == triple, "{format}");
    }
}

#[test]
fn a_frame_with_its_quality_bit_clear_is_concealed() {
    let format = "amr-wb/16000;octet-align=1";
    let mut payloads = encode(format, 20, speech(0.4));
    let clean = decode(&mut *decoder(format), &payloads);
    payloads[19][1] &= !4;
    payloads[19][2..12].fill(0xff);
    let heard = decode(&mut *decoder(format), &payloads);
    assert!((power_db(&heard[6080..]) - power_db(&clean[6080..])).abs() < 8.0);
}

#[test]
fn a_pause_is_quiet_noise_and_no_loss() {
    let payloads = encode(&format!("{FORMAT};dtx=1"), 20, speech_with_pauses);
    let packets = send(payloads);
    assert!(packets.len() < 150, "the sender pauses");
    let call = play(&packets, Method::Auto);
    assert_eq!(call.stats().audio.predicted + call.stats().audio.interpolated, ms(0.0));
    let (pause, sent) = (rms(&call.audio[24_000..32_000]), 0.004 / 12_f64.sqrt() * 32768.0);
    assert!((sent / 4.0..sent * 2.0).contains(&pause), "{pause} for {sent}");
}

#[test]
fn the_model_conceals_under_isf_hmm_and_not_under_codec() {
    let packets = without(&send(encode(FORMAT, 20, speech(1.0))), |index| index % 10 == 5);
    let [standard, modelled] = [Method::Codec, Method::IsfHmm].map(|method| play(&packets, method));
    assert_eq!([&standard, &modelled].map(|call| call.stats().audio.gaps_by_model), [0, 5]);
    let first_loss = (60 + 5 * 20) * 16;
    assert!(standard.audio[..first_loss] == modelled.audio[..first_loss]);
    assert!(standard.audio[first_loss..][..320] != modelled.audio[first_loss..][..320]);
}

#[test]
fn looking_ahead_brings_lost_isfs_and_those_predicted_from_them_closer() {
    let payloads = encode(FORMAT, 20, speech(3.0));
    let received = |lossy: bool| -> Vec<_> {
        payloads.iter().enumerate().map(|(index, payload)| (!lossy || index % 6 != 3).then_some(&payload[..])).collect()
    };
    let clean = probe_amr_wb(&received(false), true, 1, &[]).unwrap();
    let error = |isf_hmm: bool, phase: usize| -> f32 {
        let played = probe_amr_wb(&received(true), isf_hmm, 1, &[]).unwrap();
        let frames = clean.iter().zip(&played).skip(phase).step_by(6);
        frames.flat_map(|(clean, played)| (0..16).map(|k| (clean.isf_hz[k] - played.isf_hz[k]).powi(2))).sum()
    };
    assert_eq!(error(true, 2), 0.0);
    assert!(error(true, 3) < error(false, 3) && error(true, 4) < error(false, 4));
}
