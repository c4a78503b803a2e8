//! `rtp-playout train hmm`

use anyhow::{Result, bail};
use rtp_playout::Model;

use super::{Args, folder};

pub(super) fn run(args: &Args) -> Result<Model> {
    let recordings = folder::load(&args.folder, 16_000)?;
    bail!("training hmm on {} recordings with seed {} is not written yet", recordings.len(), args.seed)
}
