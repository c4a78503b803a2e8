//! The signal side of playout, for one sample rate and channel count. It decides nothing.
//!
//! Stereo is held as mid and side, which is exact for 16-bit audio and keeps the image steady through a gap.

use super::stretch::{self, Splice};
use crate::ConfigError;
use crate::conceal::pitch::LeadIn;
use crate::conceal::{Background, Beyond, Concealer, Gap, MAX_BLOCK_SAMPLES};
use crate::dsp::kernels::power;
use crate::dsp::resample::Resampler;
use crate::dsp::vector::widened;
use crate::dsp::{cross_fade, samples_in};
use crate::rtp::payload::noise::Description;

const HISTORY_MS: f32 = 100.0;
/// The history is moved down only when this many more have been added.
const SPARE_HISTORY_BLOCKS: usize = 24;
/// The most audio beyond a gap that a concealer is shown.
pub(super) const BEYOND_MS: f32 = 100.0;

struct Lane {
    /// Ends with the audio played last.
    history: Vec<f32>,
    /// Decoded, and not yet played.
    ahead: Vec<f32>,
    before_gap: Vec<f32>,
    block: Vec<f32>,
    concealer: Box<dyn Concealer>,
    background: Background,
}

/// Where a gap stands, for the block about to be made.
#[derive(Debug, Clone, Copy)]
pub(super) struct GapView {
    pub(super) elapsed: usize,
    /// The gap's length and whether the audio ahead is damaged, if that audio lies just beyond it.
    pub(super) end: Option<(usize, bool)>,
    pub(super) hurried: bool,
}

pub(super) struct Voice {
    pub(super) rate_hz: u32,
    pub(super) block_frames: usize,
    lanes: Vec<Lane>,
    /// Only for a voice that plays a stateful codec.
    lead_in: Option<LeadIn>,
    intact_frames: usize,
    intact_before_gap: usize,
    /// Whether the next received audio follows straight on from the last.
    continues: bool,
    /// Finished and interleaved, on its way to the output.
    pub(super) ready: Vec<f32>,
    pub(super) resampler: Option<Resampler>,
}

impl Voice {
    pub(super) fn new(rate_hz: u32, output_hz: u32, concealers: Vec<Box<dyn Concealer>>) -> Result<Self, ConfigError> {
        let (block_frames, history_frames) = (samples_in(10.0, rate_hz), samples_in(HISTORY_MS, rate_hz));
        let channels = concealers.len();
        let resampler = (rate_hz != output_hz).then(|| Resampler::new(rate_hz, output_hz, channels)).transpose()?;
        let lane = |(concealer, seed)| {
            let mut history = Vec::with_capacity(history_frames + SPARE_HISTORY_BLOCKS * block_frames);
            history.resize(history_frames, 0.0);
            let (before_gap, block) = (vec![0.0; history_frames], vec![0.0; block_frames]);
            Lane {
                history,
                ahead: Vec::new(),
                before_gap,
                block,
                concealer,
                background: Background::new(rate_hz, seed),
            }
        };
        Ok(Self {
            rate_hz,
            block_frames,
            lanes: concealers.into_iter().zip(1..).map(lane).collect(),
            lead_in: None,
            intact_frames: 0,
            intact_before_gap: 0,
            continues: false,
            ready: Vec::with_capacity(channels * block_frames * if resampler.is_some() { 8 } else { 1 }),
            resampler,
        })
    }

    pub(super) fn channels(&self) -> usize {
        self.lanes.len()
    }

    #[cfg(feature = "tokio")]
    pub(super) fn prefetch_buffers(&self) {
        use crate::prefetch::{prefetch, prefetch_spare};

        prefetch(&self.lanes[..]);
        prefetch_spare(&self.ready, self.block_frames);
        for lane in &self.lanes {
            prefetch_spare(&lane.ahead[..0], 3 * self.block_frames);
            prefetch_spare(&lane.history, 2 * self.block_frames);
        }
    }

    /// Makes room to look ahead through packets of this length.
    pub(super) fn reserve(&mut self, packet_frames: usize) {
        let wanted = packet_frames + samples_in(BEYOND_MS, self.rate_hz);
        for lane in &mut self.lanes {
            lane.ahead.reserve_exact(wanted.saturating_sub(lane.ahead.len()));
        }
    }

    pub(super) fn prepare_lead_in(&mut self) {
        self.lead_in.get_or_insert_with(|| LeadIn::new(self.rate_hz));
    }

    /// The maker of a decoder's lead-in, and the audio before the gap.
    pub(super) fn lead_in(&mut self) -> Option<(&mut LeadIn, &[f32])> {
        Some((self.lead_in.as_mut()?, &self.lanes[0].before_gap))
    }

    pub(super) fn ahead_frames(&self) -> usize {
        self.lanes[0].ahead.len()
    }

    pub(super) fn has_room_for(&self, frames: usize) -> bool {
        self.ahead_frames() + frames <= self.lanes[0].ahead.capacity()
    }

    /// Queues decoded audio.
    pub(super) fn append(&mut self, pcm: &[f32], channels: usize) {
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            let start = lane.ahead.len();
            lane.ahead.resize(start + pcm.len() / channels, 0.0);
            split(pcm, channels, index, &mut lane.ahead[start..]);
        }
    }

    pub(super) fn drop_ahead(&mut self, frames: usize) {
        for lane in &mut self.lanes {
            lane.ahead.drain(..frames.min(lane.ahead.len()));
        }
    }

    /// Plays up to a block of the audio ahead.
    pub(super) fn play(&mut self) -> usize {
        let frames = self.block_frames.min(self.ahead_frames());
        for lane in &mut self.lanes {
            lane.concealer.observe(&lane.ahead[..frames], self.continues);
            remember(&mut lane.history, &lane.ahead[..frames], lane.before_gap.len());
            lane.background.observe(&lane.history, frames);
            lane.ahead.drain(..frames);
        }
        self.make_ready(frames);
        (self.intact_frames, self.continues) = (self.intact_frames.saturating_add(frames), true);
        frames
    }

    /// Plays the start of the block that one of the `make_` methods made.
    pub(super) fn emit(&mut self, frames: usize) {
        for lane in &mut self.lanes {
            remember(&mut lane.history, &lane.block[..frames], lane.before_gap.len());
        }
        self.make_ready(frames);
        (self.intact_frames, self.continues) = (0, false);
    }

    /// Sends the end of the history to the output.
    fn make_ready(&mut self, frames: usize) {
        let start = self.lanes[0].history.len() - frames;
        match &self.lanes[..] {
            [mid, side] => {
                let pairs = mid.history[start..].iter().zip(&side.history[start..]);
                self.ready.extend(pairs.flat_map(|(mid, side)| [mid + side, mid - side]));
            }
            lanes => self.ready.extend_from_slice(&lanes[0].history[start..]),
        }
    }

    pub(super) fn begin_gap(&mut self) {
        self.intact_before_gap = self.intact_frames.min(self.lanes[0].before_gap.len());
        for lane in &mut self.lanes {
            let start = lane.history.len() - lane.before_gap.len();
            lane.before_gap.copy_from_slice(&lane.history[start..]);
        }
    }

    /// How much of the audio beyond the gap is still to be rewritten.
    pub(super) fn join_frames(&self, view: GapView) -> usize {
        let wanted = self.lanes.iter().map(|lane| {
            let gap =
                gap_of(&lane.before_gap, &lane.ahead, &lane.block, &lane.background, self.intact_before_gap, view);
            lane.concealer.join_samples(&gap)
        });
        wanted.max().unwrap_or(0).min(self.ahead_frames()).min(self.lanes[0].before_gap.len())
    }

    /// Makes a block of concealment, which fades to noise if the gap has turned out to be a pause.
    /// Returns whether a model made it.
    pub(super) fn make_concealment(&mut self, view: GapView, noise_gain: f32, fade_to_noise: bool) -> bool {
        let mut noise = [0.0; MAX_BLOCK_SAMPLES];
        let noise = &mut noise[..self.block_frames];
        for lane in &mut self.lanes {
            lane.background.generate(noise, noise_gain);
            let gap = gap_of(&lane.before_gap, &lane.ahead, noise, &lane.background, self.intact_before_gap, view);
            lane.concealer.conceal(&gap, &mut lane.block);
            lane.block.iter_mut().for_each(|sample| *sample = sanitised(*sample));
            if fade_to_noise {
                cross_fade(&lane.block, noise);
                lane.block.copy_from_slice(noise);
            }
        }
        self.lanes[0].concealer.used_model()
    }

    pub(super) fn make_noise(&mut self, gain: f32) {
        self.lanes.iter_mut().for_each(|lane| lane.background.generate(&mut lane.block, gain));
    }

    /// Takes up to a block that a decoder has made up.
    pub(super) fn make_from(&mut self, pcm: &[f32], channels: usize) {
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            split(pcm, channels, index, &mut lane.block);
        }
    }

    pub(super) fn describe_noise(&mut self, noise: &Description) {
        for (lane, rms) in self.lanes.iter_mut().zip([noise.rms, 0.0]) {
            lane.background.describe(rms, &noise.reflections);
        }
    }

    /// Whether the last 30 ms played and the next `frames` are a pause.
    pub(super) fn is_quiet(&self, frames: usize) -> bool {
        let speech = &self.lanes[0].background;
        self.lanes.iter().all(|lane| {
            let played = lane.history.rchunks(self.block_frames).take(3);
            let coming = lane.ahead[..frames.min(lane.ahead.len())].chunks(self.block_frames);
            coming.chain(played).all(|block| speech.is_quiet(power(block)))
        })
    }

    /// The best way to shorten or lengthen the audio here, by at most `most_frames`.
    pub(super) fn find_splice(&self, lengthen: bool, most_frames: usize, quiet: bool) -> Option<Splice> {
        let louder = self.lanes.iter().max_by(|a, b| power(&a.ahead).total_cmp(&power(&b.ahead)))?;
        let history = &louder.history[louder.history.len() - self.intact_frames.min(louder.before_gap.len())..];
        let mut splice = stretch::find(history, &louder.ahead, self.rate_hz, lengthen, most_frames, quiet)?;
        for lane in self.lanes.iter().filter(|lane| power(&lane.ahead) > 0.1 * power(&louder.ahead)) {
            splice.similarity = splice.similarity.min(splice.similarity_in(&lane.history, &lane.ahead));
        }
        (!lengthen || self.has_room_for(splice.frames)).then_some(splice)
    }

    pub(super) fn splice(&mut self, splice: Splice) {
        self.lanes.iter_mut().for_each(|lane| splice.apply(&lane.history, &mut lane.ahead));
        self.continues = false;
    }

    pub(super) fn forget_talker(&mut self) {
        for (lane, seed) in self.lanes.iter_mut().zip(1..) {
            lane.concealer.reset();
            lane.background = Background::new(self.rate_hz, seed);
        }
        self.continues = false;
    }

    /// Drops what is left from the last time this voice played.
    pub(super) fn rewind(&mut self) {
        self.lanes.iter_mut().for_each(|lane| lane.history.fill(0.0));
        self.ready.clear();
        self.resampler.iter_mut().for_each(Resampler::reset);
        (self.intact_frames, self.continues) = (0, false);
    }

    pub(super) fn talker(&self) -> Option<crate::Model> {
        self.lanes[0].concealer.talker()
    }
}

/// Adds to a history without growing it, keeping at least `kept_frames` of what came before.
fn remember(history: &mut Vec<f32>, audio: &[f32], kept_frames: usize) {
    if history.len() + audio.len() > history.capacity() {
        history.drain(..history.len() - kept_frames);
    }
    history.extend_from_slice(audio);
}

fn gap_of<'a>(
    history: &'a [f32],
    ahead: &'a [f32],
    noise: &'a [f32],
    levels: &Background,
    intact_samples: usize,
    view: GapView,
) -> Gap<'a> {
    let audio = &ahead[..ahead.len().min(history.len())];
    let beyond = view.end.filter(|_| !audio.is_empty());
    Gap {
        history,
        intact_samples,
        elapsed_samples: view.elapsed,
        beyond: beyond.map(|(gap_samples, damaged)| Beyond { gap_samples, audio, damaged }),
        background: noise,
        speech_power: levels.speech_power(),
        hurried: view.hurried,
    }
}

/// Keeps a faulty decoder or concealer from poisoning every later stage.
#[inline]
fn sanitised(sample: f32) -> f32 {
    if sample.abs() > 1e-12 { sample.clamp(-1.0, 1.0) } else { 0.0 }
}

/// Writes the mid (lane 0) or side (lane 1) of interleaved audio.
fn split(pcm: &[f32], channels: usize, lane: usize, out: &mut [f32]) {
    if channels == 1 {
        return widened(
            #[inline(always)]
            || out.iter_mut().zip(pcm).for_each(|(slot, sample)| *slot = sanitised(*sample)),
        );
    }
    let sign = if lane == 0 { 1.0 } else { -1.0 };
    for (slot, [left, right]) in out.iter_mut().zip(pcm.as_chunks().0) {
        *slot = sanitised(0.5 * (left + sign * right));
    }
}
