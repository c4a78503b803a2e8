//! `hmm`: synthesises a gap through the filters that [`Estimator`] expects there.
//!
//! The paper estimates LSF tracks and makes no audio. Here the pitch and voicing come from `pitch`: its waveform,
//! with its own envelope taken off, is the excitation.

mod analysis;
mod synthesis;
#[cfg(test)]
mod tests;

use std::array::from_fn;
use std::sync::LazyLock;

use super::pitch::Pitch;
use super::{Concealer, Gap, MAX_BLOCK_SAMPLES, Model};
use crate::ConfigError;
use crate::dsp::kernels::power;
use crate::dsp::{ease, samples_in};
use crate::hmm::{Estimator, Form, find_model, shipped_model};
use analysis::{Analyser, FEATURES, Frame, ORDER, STEP_MS};
use synthesis::{Envelope, Synthesiser};

static SHIPPED: LazyLock<Result<Estimator, ConfigError>> =
    LazyLock::new(|| Estimator::from_model(&shipped_model(include_bytes!("../../../models/hmm.model"))?));

const FRAMES_BEFORE: usize = 3;
const FRAMES_AFTER: usize = 2;
/// Less audio than this beyond the gap says too little about its spectrum.
const LEAST_BEYOND_MS: f32 = 10.0;
/// The filters change this often.
const RUN_MS: f32 = 2.5;
/// Farther than this from both edges, the excitation has faded into background noise, which keeps its own colour.
const REACH_MS: f32 = 100.0;
/// The excitation already fades by itself, so it follows only part of the estimated change in level.
const LEVEL_SHARE: f32 = 0.5;
/// Sound that was never said is worse than sound that is missing, so both limits allow more cut than boost.
const LEVEL_LIMITS_DB: (f32, f32) = (-6.0, 1.0);
const POWER_RATIO_LIMITS: (f32, f32) = (0.1, 4.0);
/// The talker's mean power starts from a usual one, -26 dBFS, and follows the last three seconds.
const USUAL_POWER: f32 = 2.5e-3;
const TALKER_MEMORY_MS: f32 = 3000.0;

/// Settings of the `hmm` method.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct HmmOptions {
    /// `states`: how many each feature's chain has, a power of two from 2 to 128. The default is 32.
    pub states: usize,
    /// `form=tabulated` or `symmetric`: how the chains are stepped.
    pub form: Form,
    /// `regression=on` or `off`: whether the paper's estimate is corrected. The default is on.
    pub regression: bool,
}

impl Default for HmmOptions {
    fn default() -> Self {
        Self { states: crate::hmm::DEFAULT_STATES, form: Form::default(), regression: true }
    }
}

impl HmmOptions {
    pub(super) fn set(&mut self, key: &str, value: &str) -> Result<(), ConfigError> {
        match (key, value, value.parse::<usize>()) {
            ("states", _, Ok(states @ 2..=128)) if states.is_power_of_two() => self.states = states,
            ("form", "tabulated", _) => self.form = Form::Tabulated,
            ("form", "symmetric", _) => self.form = Form::Symmetric,
            ("regression", "on" | "off", _) => self.regression = value == "on",
            _ => {
                let choices = "states=2|4|8|16|32|64|128, form=tabulated|symmetric or regression=on|off";
                return Err(ConfigError::Invalid(format!("hmm has no setting {key:?}={value:?}: use {choices}")));
            }
        }
        Ok(())
    }
}

/// The estimator of the last `hmm` model given, or else of the shipped one.
pub fn estimator(models: &[Model]) -> Result<Estimator, ConfigError> {
    let estimator = find_model(models, "hmm").map_or_else(|| SHIPPED.clone(), Estimator::from_model)?;
    if estimator.features() == FEATURES {
        Ok(estimator)
    } else {
        Err(ConfigError::Invalid("this hmm model is for other features: make one with `rtp-playout train hmm`".into()))
    }
}

pub(super) fn build(rate_hz: u32, options: &HmmOptions, models: &[Model]) -> Result<Box<dyn Concealer>, ConfigError> {
    let mut estimator = estimator(models)?.with_regression(options.regression);
    if (options.states, options.form) != (crate::hmm::DEFAULT_STATES, Form::default()) {
        estimator = estimator.with_chains(options.states, options.form)?;
    }
    Ok(Box::new(Hmm {
        rate_hz,
        estimator,
        excitation: Pitch::new(rate_hz),
        analyser: Analyser::new(rate_hz),
        synthesiser: Synthesiser::new(rate_hz, samples_in(RUN_MS, rate_hz).max(1)),
        talker_power: USUAL_POWER,
        before: [[0.0; FEATURES]; FRAMES_BEFORE],
        after: None,
        used_model: false,
    }))
}

struct Hmm {
    rate_hz: u32,
    estimator: Estimator,
    excitation: Pitch,
    analyser: Analyser,
    synthesiser: Synthesiser,
    talker_power: f32,
    before: [Frame; FRAMES_BEFORE],
    after: Option<After>,
    used_model: bool,
}

/// The frames beyond the gap.
#[derive(Clone, Copy)]
struct After {
    frames: [Frame; FRAMES_AFTER],
    /// How much audio they were made from.
    samples: usize,
    gap_samples: usize,
    /// Where in the gap it became known.
    known_from: usize,
}

impl Hmm {
    fn samples(&self, ms: f32) -> usize {
        samples_in(ms, self.rate_hz).max(1)
    }

    fn analyse_edges(&mut self, gap: &Gap<'_>) {
        let (step, window) = (self.samples(STEP_MS), self.analyser.window_samples());
        if gap.elapsed_samples == 0 {
            for (age, frame) in self.before.iter_mut().rev().enumerate() {
                let end = gap.history.len().saturating_sub(age * step);
                *frame = self.analyser.analyse(&gap.history[end.saturating_sub(window)..end], self.talker_power);
            }
            self.synthesiser.start(gap.history);
            self.after = None;
        }
        let Some(beyond) = gap.beyond.filter(|beyond| beyond.audio.len() >= self.samples(LEAST_BEYOND_MS)) else {
            return self.after = None;
        };
        let audio = &beyond.audio[..beyond.audio.len().min(window + step)];
        let known = self.after.filter(|after| after.gap_samples == beyond.gap_samples);
        if known.is_none_or(|after| after.samples != audio.len()) {
            let first = self.analyser.analyse(audio, self.talker_power);
            let second = audio.get(step..).filter(|rest| rest.len() >= step);
            self.after = Some(After {
                frames: [first, second.map_or(first, |rest| self.analyser.analyse(rest, self.talker_power))],
                samples: audio.len(),
                gap_samples: beyond.gap_samples,
                known_from: known.map_or(gap.elapsed_samples, |after| after.known_from),
            });
        }
    }

    /// The estimates on each side of a point in the gap. Each missing frame stands at the middle of its share of the
    /// gap, and the received ones at the gap's edges.
    fn bracket(&self, at: usize) -> [(usize, Frame); 2] {
        let (step, last) = (self.samples(STEP_MS), self.before[FRAMES_BEFORE - 1]);
        let missing = self.after.map(|after| ((after.gap_samples + step / 2) / step).max(1));
        let spacing = self.after.zip(missing).map_or(step, |(after, missing)| (after.gap_samples / missing).max(1));
        let earlier = ((at + spacing / 2) / spacing).min(missing.unwrap_or(usize::MAX));
        [earlier, earlier + 1].map(|since| {
            let (before, mut frame) = (self.before.as_flattened(), last);
            match self.after.zip(missing) {
                _ if since == 0 => return (0, last),
                Some((after, missing)) if since > missing => return (after.gap_samples, after.frames[0]),
                Some((after, missing)) => {
                    self.estimator.interpolate(
                        before,
                        since,
                        after.frames.as_flattened(),
                        missing + 1 - since,
                        &mut frame,
                    );
                }
                None => self.estimator.predict(before, since, &mut frame),
            }
            (since * spacing - spacing / 2, frame)
        })
    }

    /// The envelope that the excitation's source has at a point: it cross-fades from one edge to the other.
    fn present_envelope(&self, edges: &[Envelope; 2], at: usize) -> Envelope {
        let Some(after) = self.after else { return edges[0] };
        let span = after.gap_samples.saturating_sub(after.known_from).max(1);
        let share = ease(at.saturating_sub(after.known_from) as f32 / span as f32);
        from_fn(|k| edges[0][k] + share * (edges[1][k] - edges[0][k]))
    }

    /// An estimated frame's envelope, kept within reach of what the excitation's source has.
    fn wanted_envelope(&self, mut frame: Frame, present: &Envelope) -> Envelope {
        let present_db = 10.0 * (present.iter().sum::<f32>() / present.len() as f32).log10();
        let (most_down_db, most_up_db) = LEVEL_LIMITS_DB;
        frame[ORDER] = present_db + (LEVEL_SHARE * (frame[ORDER] - present_db)).clamp(most_down_db, most_up_db);
        let (estimated, (least, most)) = (self.synthesiser.envelope(&frame), POWER_RATIO_LIMITS);
        from_fn(|k| estimated[k].max(least * present[k]).min(most * present[k]))
    }

    /// How much of the synthesis is heard at a point: none where it must meet received audio, or far from any.
    fn audibility(&self, gap: &Gap<'_>, at: usize) -> f32 {
        let remaining = gap.beyond.map_or(usize::MAX, |beyond| beyond.gap_samples.saturating_sub(at));
        let nearness = 1.0 - at.min(remaining) as f32 / self.samples(REACH_MS) as f32;
        ease(remaining as f32 / self.samples(2.0 * RUN_MS) as f32) * ease(2.0 * nearness)
    }
}

impl Concealer for Hmm {
    fn conceal(&mut self, gap: &Gap<'_>, block: &mut [f32]) {
        self.excitation.conceal(gap, block);
        self.analyse_edges(gap);
        let (start, run_samples) = (gap.elapsed_samples, self.samples(RUN_MS));
        self.used_model = self.audibility(gap, start).max(self.audibility(gap, start + block.len())) > 0.0;
        if !self.used_model {
            return self.synthesiser.start(block);
        }

        let last = self.before[FRAMES_BEFORE - 1];
        let edges =
            [last, self.after.map_or(last, |after| after.frames[0])].map(|frame| self.synthesiser.envelope(&frame));
        let (mut bracket, mut synthesis) = (self.bracket(start), [0.0; MAX_BLOCK_SAMPLES]);
        for (run, at) in block.chunks_mut(run_samples).zip((start..).step_by(run_samples)) {
            let middle = at + run.len() / 2;
            if middle > bracket[1].0 {
                bracket = self.bracket(middle);
            }
            let [(from, earlier), (to, later)] = bracket;
            let share = (middle.saturating_sub(from) as f32 / to.saturating_sub(from).max(1) as f32).min(1.0);
            let present = self.present_envelope(&edges, middle);
            let wanted = self.wanted_envelope(from_fn(|k| earlier[k] + share * (later[k] - earlier[k])), &present);
            let synthesis = &mut synthesis[..run.len()];
            synthesis.copy_from_slice(run);
            self.synthesiser.refilter(&present, &wanted, synthesis);
            for (n, (sample, synthesised)) in run.iter_mut().zip(synthesis).enumerate() {
                *sample += (*synthesised - *sample) * self.audibility(gap, at + n);
            }
        }
    }

    fn join_samples(&self, gap: &Gap<'_>) -> usize {
        self.excitation.join_samples(gap)
    }

    fn observe(&mut self, audio: &[f32], _continues: bool) {
        let share = audio.len() as f32 / self.samples(TALKER_MEMORY_MS) as f32;
        self.talker_power += share * (power(audio).max(1e-3 * USUAL_POWER) - self.talker_power);
    }

    fn reset(&mut self) {
        self.talker_power = USUAL_POWER;
    }

    fn used_model(&self) -> bool {
        self.used_model
    }
}

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use super::analysis::{FEATURES, ORDER, track};
    pub use super::estimator;

    /// The power response `1 / |A|^2` of estimated LSFs, once made stable, at the angles that have these cosines.
    pub fn power_response(lsf: &[f32], cosines: &[f32]) -> Vec<f32> {
        let (mut stable, mut power) = (lsf.to_vec(), vec![0.0; cosines.len()]);
        crate::dsp::lsf::stabilise(&mut stable);
        crate::dsp::lsf::power_response(&stable, cosines, &mut power);
        power
    }
}
