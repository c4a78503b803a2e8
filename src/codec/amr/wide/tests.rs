use codec_core::codecs::amr::AmrCodec;
use codec_core::{CodecConfig, CodedFrame, FrameKind, VariableRateCodec};

use super::*;
use crate::codec::testing::voice;
use crate::codec::{to_float, to_integer};

fn wide_band() -> WideBand {
    let settings = DecoderSettings { output_rate_hz: 16_000, output_channels: 1, isf_hmm: false, models: &[] };
    Amr::wide(&PayloadFormat::new("amr-wb", 16_000, 1), &settings).unwrap().codec
}

/// Goes through all nine modes, ten frames at a time.
fn encode(audio: &[f32], dtx: bool) -> Vec<CodedFrame> {
    let mut codec = AmrCodec::new(&CodecConfig::amr_wb().with_amr_dtx(dtx)).unwrap();
    let frames = audio.as_chunks::<320>().0.iter().enumerate().map(|(index, frame)| {
        codec.set_mode((index / 10 * 4 % 9) as u8).unwrap();
        codec.encode_frame(&frame.map(to_integer)).unwrap()
    });
    frames.collect()
}

fn assert_decodes_as_the_crate_does(ours: &mut WideBand, frames: &[CodedFrame]) {
    let mut theirs = AmrCodec::new(&CodecConfig::amr_wb()).unwrap();
    for (index, coded) in frames.iter().enumerate() {
        let frame_type = match coded.kind {
            FrameKind::Speech => coded.mode,
            FrameKind::ComfortNoise => 9,
            FrameKind::Lost => 14,
            FrameKind::NoData => 15,
        };
        let mut frame = Frame::new(AmrFrameType::from_index(AmrVariant::WideBand, frame_type).unwrap(), &coded.data);
        frame.intact = coded.quality_ok;
        let mut pcm = [0.0; 320];
        ours.decode(&frame, None, &mut pcm);
        let expected = theirs.decode_frame(&CodedFrame { mode: ours.mode.index(), ..coded.clone() }).unwrap();
        assert!(expected.iter().map(|sample| to_float(sample & !3)).eq(pcm), "frame {index}, {:?}", frame.kind);
    }
}

#[test]
fn every_mode_loss_and_damage_decode_as_in_the_codec_crate() {
    let mut frames = encode(&voice(16_000, 4.0), false);
    for (index, frame) in frames.iter_mut().enumerate().skip(100) {
        match index % 17 {
            3 | 8..11 => *frame = CodedFrame::lost(),
            14 => frame.quality_ok = false,
            _ => {}
        }
    }
    let mut ours = wide_band();
    assert_decodes_as_the_crate_does(&mut ours, &frames);
    ours.reset();
    assert_decodes_as_the_crate_does(&mut ours, &frames);
}

#[test]
fn pauses_decode_as_in_the_codec_crate() {
    let (mut audio, mut random) = (voice(16_000, 6.0), fastrand::Rng::with_seed(2));
    for spurt_and_pause in audio.chunks_mut(32_000) {
        spurt_and_pause[8000..].fill_with(|| 0.001 * (random.f32() - 0.5));
    }
    let frames = encode(&audio, true);
    assert!(frames.iter().filter(|frame| frame.kind == FrameKind::ComfortNoise).count() > 10);
    assert_decodes_as_the_crate_does(&mut wide_band(), &frames);
}
