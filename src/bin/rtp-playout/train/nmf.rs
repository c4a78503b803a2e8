//! `rtp-playout train nmf`

use anyhow::Result;
use rtp_playout::Model;
use rtp_playout::internals::nmf::Trainer;

use super::{Args, folder};
use crate::progress::Progress;

pub(super) fn run(args: &Args) -> Result<Model> {
    let mut trainer = Trainer::new(args.seed);
    folder::for_each(&args.folder, |audio| trainer.add(&audio.convert(Trainer::RATE_HZ, 1).samples))?;
    let mut progress = Progress::new("fitting bases", Trainer::STEPS);
    Ok(trainer.fit(|done| progress.set(done))?)
}
