use codec_core::codecs::amr::AmrCodec;
use codec_core::codecs::amr::nb::bitstream::parse;
use codec_core::codecs::amr::nb::decoder::Decoder;
use codec_core::{CodecConfig, CodedFrame, FrameKind, VariableRateCodec};

use super::*;
use crate::codec::testing::voice;
use crate::codec::to_integer;

/// Speech, steady noise and speech again. Concealment has rules of its own for the noise.
fn encode(mode_of: impl Fn(usize) -> usize, dtx: bool) -> Vec<CodedFrame> {
    let (speech, mut random) = (voice(8000, 1.0), fastrand::Rng::with_seed(1));
    let noise: Vec<f32> = (0..24_000).map(|_| 0.01 * (random.f32() - 0.5)).collect();
    let audio = [&speech[..], &noise, &speech].concat();
    let mut codec = AmrCodec::new(&CodecConfig::amr_nb().with_amr_dtx(dtx)).unwrap();
    let frames = audio.as_chunks::<L_FRAME>().0.iter().enumerate().map(|(index, frame)| {
        codec.set_mode(mode_of(index) as u8).unwrap();
        codec.encode_frame(&frame.map(to_integer)).unwrap()
    });
    frames.collect()
}

fn assert_decodes_as_the_crate_does(frames: &[CodedFrame]) {
    let (mut ours, mut theirs) = (NarrowBand::default(), Decoder::new());
    for (index, coded) in frames.iter().enumerate() {
        let frame_type = match coded.kind {
            FrameKind::Speech => coded.mode,
            FrameKind::ComfortNoise => 8,
            _ => 15,
        };
        let mut frame = Frame::new(AmrFrameType::from_index(AmrVariant::NarrowBand, frame_type).unwrap(), &coded.data);
        frame.intact = coded.quality_ok;
        let mut pcm = [0.0; L_FRAME];
        ours.decode(&frame, None, &mut pcm);
        let (received, indices) = (ours.classify(&frame), parse(frame_type, frame.data()).unwrap_or_default());
        let expected = theirs.decode_typed(received, ours.mode, &indices);
        assert!(expected.into_iter().map(to_float).eq(pcm), "frame {index}, {:?}", frame.kind);
    }
}

/// Loses some frames, in bursts too, and marks others as damaged.
fn harm(frames: &mut [CodedFrame], random: &mut fastrand::Rng) {
    let mut is_lost = false;
    for frame in frames {
        is_lost = random.f32() < if is_lost { 0.6 } else { 0.07 };
        if is_lost {
            *frame = CodedFrame::no_data();
        } else if !frame.data.is_empty() {
            frame.quality_ok = random.f32() > 0.05;
        }
    }
}

#[test]
fn every_mode_with_pauses_loss_and_damage_decodes_as_in_the_codec_crate() {
    let mut random = fastrand::Rng::with_seed(2);
    for (dtx, frames_per_mode) in [(false, 10), (false, 90), (true, 10), (true, 7)] {
        let clean = encode(|index| index / frames_per_mode % 8, dtx);
        assert_eq!(clean.iter().any(|frame| frame.kind == FrameKind::ComfortNoise), dtx);
        assert_decodes_as_the_crate_does(&clean);
        for _ in 0..4 {
            let mut frames = clean.clone();
            harm(&mut frames, &mut random);
            assert_decodes_as_the_crate_does(&frames);
        }
    }
}

/// These overflow the filters, which speech does not. The pause is long enough for comfort noise to be muted.
#[test]
fn any_bits_decode_as_in_the_codec_crate() {
    let (clean, mut random) = (encode(|index| index / 5 % 8, true), fastrand::Rng::with_seed(3));
    let pause = vec![CodedFrame::no_data(); 80];
    let mut frames = [&clean[..150], &pause, &clean, &clean[..50], &pause, &clean].concat();
    frames = frames.iter().cycle().take(4000).cloned().collect();
    frames.iter_mut().for_each(|frame| random.fill(&mut frame.data));
    harm(&mut frames, &mut random);
    assert_decodes_as_the_crate_does(&frames);
}
