//! An AMR-WB decoder that shows its ISFs, for training and measuring `isf-hmm`.

use super::Amr;
use super::wide::WideBand;
use super::wide::isf_hmm::MODEL_KIND;
use crate::codec::{Decoder, DecoderSettings, NextPayload, PayloadFormat};
use crate::hmm::mixture::MixtureHmm;
use crate::{ConfigError, Model};

const FRAME_SAMPLES: usize = 320;
const ORDER: usize = 16;

/// What one frame decoded to.
pub struct ProbedFrame {
    /// 20 ms at 16 kHz.
    pub pcm: [f32; FRAME_SAMPLES],
    /// In Hz. The last is halved, as in the codec.
    pub isf_hz: [f32; ORDER],
}

/// Decodes payloads of one frame each, where `None` is a lost one. Concealment sees `look_ahead` frames on.
pub fn probe_amr_wb(
    payloads: &[Option<&[u8]>],
    isf_hmm: bool,
    look_ahead: usize,
    models: &[Model],
) -> Result<Vec<ProbedFrame>, ConfigError> {
    let format = PayloadFormat::new("amr-wb", 16_000, 1);
    let settings = DecoderSettings { output_rate_hz: 16_000, output_channels: 1, isf_hmm, models };
    let mut decoder = Amr::<WideBand>::wide(&format, &settings)?;
    let decode = |(index, payload): (usize, &Option<&[u8]>)| {
        let mut pcm = [0.0; FRAME_SAMPLES];
        if let Some(payload) = payload {
            decoder.decode(payload, &mut pcm).map_err(|problem| format.invalid(&problem.to_string()))?;
        } else {
            let next = payloads[index..].iter().take(1 + look_ahead).enumerate().find_map(|(distance, payload)| {
                Some(NextPayload { payload: (*payload)?, distance_frames: distance * FRAME_SAMPLES })
            });
            decoder.conceal(next, &mut pcm);
        }
        Ok(ProbedFrame { pcm, isf_hz: decoder.isf_hz() })
    };
    payloads.iter().enumerate().map(decode).collect()
}

/// Fits an `isf-hmm` model to tracks of [`ProbedFrame::isf_hz`]. `report` gets each round's log likelihood.
pub fn train_isf_hmm(
    tracks: &[Vec<f32>],
    rounds: usize,
    seed: u64,
    report: impl FnMut(f64),
) -> Result<Model, ConfigError> {
    MixtureHmm::train(MODEL_KIND, tracks, ORDER, rounds, seed, report)
}
