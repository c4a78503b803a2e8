//! The audio around a hole, and the choice of which of it to match (section 6.1 and appendix B).

use super::features::Features;
use crate::ConfigError;
use crate::conceal::Gap;
use crate::dsp::mfcc::Cepstrum;
use crate::dsp::resample::Resampler;
use crate::dsp::samples_in;

/// The frames in 100 ms, which is what a concealer is shown on each side.
pub(super) const SIDE_FRAMES: usize = 9;
/// Every query has this many frames next to each edge, where they exist.
pub(super) const EDGE_FRAMES: usize = 2;
/// A query's frames on both sides together.
const QUERY_FRAMES: usize = 10;
const SIDE_MS: f32 = 100.0;

/// One side of a hole, at the store's rate.
#[derive(Default)]
pub(super) struct Side {
    /// In the order of time.
    pub(super) audio: Vec<f32>,
    /// From the edge outwards, and whether each is more than silence. Empty if this side is not matched.
    pub(super) frames: Vec<(Cepstrum, bool)>,
}

pub(super) struct Surroundings {
    rate_hz: u32,
    resampler: Resampler,
    padded: Vec<f32>,
    pub(super) near: Side,
    pub(super) far: Side,
    /// The length of the hole. With one side only, it is how far an example has to run from that side.
    pub(super) hole_hops: usize,
}

impl Surroundings {
    pub(super) fn new(rate_hz: u32, store_rate_hz: u32) -> Result<Self, ConfigError> {
        let room = |rate_hz| Vec::with_capacity(samples_in(SIDE_MS + 10.0, rate_hz));
        let [near, far] =
            [(); 2].map(|()| Side { audio: room(store_rate_hz), frames: Vec::with_capacity(SIDE_FRAMES) });
        let resampler = Resampler::new(rate_hz, store_rate_hz, 1)?;
        Ok(Self { rate_hz, resampler, padded: room(rate_hz), near, far, hole_hops: 0 })
    }

    /// Analyses the sides asked for.
    pub(super) fn analyse(&mut self, gap: &Gap<'_>, [near, far]: [bool; 2], hole_hops: usize, features: &mut Features) {
        let (hop, most) = (features.hop(), samples_in(SIDE_MS, self.rate_hz));
        self.hole_hops = hole_hops;
        let history = if near { &gap.history[gap.history.len().saturating_sub(most)..] } else { &[] };
        let beyond = gap.beyond.filter(|_| far).map_or(&[][..], |beyond| &beyond.audio[..most.min(beyond.audio.len())]);
        for (side, audio) in [(&mut self.near, history), (&mut self.far, beyond)] {
            let length = (audio.len() as u64 * u64::from(features.rate_hz) / u64::from(self.rate_hz)) as usize;
            let delay = self.resampler.delay_frames();
            self.resampler.reset();
            self.padded.clear();
            self.padded.extend(audio);
            self.padded.resize(self.resampler.input_frames_needed(length + delay), 0.0);
            side.audio.resize(length + delay, 0.0);
            self.resampler.process(&self.padded, &mut side.audio);
            side.audio.drain(..delay);
            side.frames.clear();
        }
        let mut describe = |frame: &[f32]| (features.of(frame), !features.is_silent(frame));
        // Concealed audio is no evidence, except that the fill has to join whatever played last.
        let intact = (gap.intact_samples / samples_in(10.0, self.rate_hz)).saturating_sub(1).clamp(1, SIDE_FRAMES);
        self.near.frames.extend(self.near.audio.windows(2 * hop).rev().step_by(hop).take(intact).map(&mut describe));
        self.far.frames.extend(self.far.audio.windows(2 * hop).step_by(hop).take(SIDE_FRAMES).map(describe));
    }

    /// The queries, each as its number of frames before and after the hole.
    ///
    /// A block of fixed length can lie around the hole in several ways. Only those with the most frames that are
    /// both received and more than silence are kept (equation B.2).
    pub(super) fn queries(&self) -> impl Iterator<Item = [usize; 2]> {
        let (near, far) = (&self.near.frames, &self.far.frames);
        let total = QUERY_FRAMES.min(near.len() + far.len());
        let fewest = total.saturating_sub(far.len()).max(EDGE_FRAMES.min(near.len()));
        let placements = fewest..near.len().min(total - EDGE_FRAMES.min(far.len())) + 1;
        let significant =
            move |before: usize| near[..before].iter().chain(&far[..total - before]).filter(|frame| frame.1).count();
        let most = placements.clone().map(significant).max();
        placements.filter(move |&before| Some(significant(before)) == most).map(move |before| [before, total - before])
    }
}
