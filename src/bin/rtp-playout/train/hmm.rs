//! `rtp-playout train hmm`

use anyhow::{Context, Result};
use rtp_playout::Model;
use rtp_playout::hmm::Estimator;
use rtp_playout::internals::hmm::FEATURES;

use super::{Args, folder};
use crate::evaluate::hmm::frames_of;

pub(super) fn run(args: &Args) -> Result<Model> {
    let mut tracks = Vec::new();
    folder::for_each(&args.folder, |audio| tracks.push(frames_of(&audio)))?;
    let estimator = Estimator::train(&tracks, FEATURES, args.seed);
    Ok(estimator.context("too little speech; name a folder with some minutes of it")?.to_model())
}
