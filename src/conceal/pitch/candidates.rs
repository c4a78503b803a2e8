//! The four waveforms that could fill a gap: two continuations from each edge.

use super::bridge::Bridge;
use super::extrapolation::{Extrapolation, FIT_MS};
use super::repetition::Repetition;
use crate::conceal::Gap;
use crate::dsp::pitch::Period;
use crate::dsp::vector::widened;
use crate::dsp::{ramp, samples_in};

/// How much received audio is blended when it arrives too late to be led up to.
pub(crate) const JOIN_MS: f32 = 4.0;
const EXACT_SIMILARITY: f32 = 0.9995;
/// Pitch wanders too much for its phase to be followed over a longer distance.
const LONGEST_BRIDGE_MS: f32 = 130.0;
/// Audio beyond the gap is fitted again when it has grown from less than this.
const ENOUGH_BEYOND_MS: f32 = 15.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Candidate {
    RepeatedForward,
    ExtrapolatedForward,
    RepeatedBackward,
    ExtrapolatedBackward,
}

/// What the far edge was fitted to.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FarEdge {
    pub(crate) gap_samples: usize,
    /// How much of the gap had been filled when this edge became known.
    pub(crate) known_from: usize,
    fitted_samples: usize,
}

struct Edge {
    repetition: Repetition,
    extrapolation: Extrapolation,
}

impl Edge {
    fn new(rate_hz: u32) -> Self {
        Self { repetition: Repetition::new(rate_hz), extrapolation: Extrapolation::new(rate_hz) }
    }

    /// Learns from `source`, which ends at the edge and is silent before its `known` last samples.
    fn fit(&mut self, source: &[f32], known: usize, roughly: bool, scratch: &mut [f32]) {
        self.repetition.fit(source, known, scratch);
        self.extrapolation.fit(source, known, roughly, scratch);
    }

    /// Whether the sound is steady tones that have no common period, so that repeating one would only do harm.
    fn is_chord(&self) -> bool {
        self.extrapolation.is_steady && self.repetition.period.similarity < EXACT_SIMILARITY
    }

    /// Whether the sound repeats exactly. Any multiple of its period then fits, and the other edge may pick another.
    fn is_exact_tone(&self) -> bool {
        self.extrapolation.is_steady && !self.is_chord()
    }
}

pub(crate) struct Candidates {
    pub(super) rate_hz: u32,
    near: Edge,
    far: Edge,
    /// The audio at an edge, running towards it, and room to work on that.
    source: Vec<f32>,
    scratch: Vec<f32>,
    far_edge: Option<FarEdge>,
    bridge: Option<Bridge>,
    /// How far abandoned bridges have moved the forward repetition, which must not jump back.
    near_shift: f32,
}

impl Candidates {
    pub(crate) fn new(rate_hz: u32) -> Self {
        let (near, far, source) = (Edge::new(rate_hz), Edge::new(rate_hz), vec![0.0; samples_in(FIT_MS, rate_hz)]);
        Self { rate_hz, near, far, scratch: source.clone(), source, far_edge: None, bridge: None, near_shift: 0.0 }
    }

    /// Fits whichever edge is new. Returns whether the far one was.
    pub(crate) fn update(&mut self, gap: &Gap<'_>) -> bool {
        let now = gap.elapsed_samples;
        if now == 0 {
            let source = &gap.history[gap.history.len() - self.source.len()..];
            self.near.fit(source, source.len(), gap.hurried, &mut self.scratch);
            (self.far_edge, self.bridge, self.near_shift) = (None, None, 0.0);
        }
        let same = self.far_edge.filter(|edge| gap.beyond.is_some_and(|b| b.gap_samples == edge.gap_samples));
        let enough = samples_in(ENOUGH_BEYOND_MS, self.rate_hz);
        if same.is_some_and(|edge| edge.fitted_samples >= enough || now >= edge.gap_samples) {
            return false;
        }
        let unbridged = self.near.repetition.course()(now as f32);
        if let Some(bridge) = self.bridge.take() {
            self.near_shift = bridge.near_position(now as f32) - unbridged;
        }
        self.far_edge = gap.beyond.map(|beyond| {
            self.source.fill(0.0);
            self.source.iter_mut().rev().zip(beyond.audio).for_each(|(slot, sample)| *slot = *sample);
            self.far.fit(&self.source, beyond.audio.len().min(self.source.len()), gap.hurried, &mut self.scratch);
            let remaining = beyond.gap_samples.saturating_sub(now);
            if (1..=samples_in(LONGEST_BRIDGE_MS, self.rate_hz)).contains(&remaining) && !self.near.is_exact_tone() {
                let edges = [&self.near.repetition, &self.far.repetition];
                self.bridge = Bridge::between(edges, now, unbridged + self.near_shift, beyond.gap_samples);
            }
            let known_from = same.map_or(now, |edge| edge.known_from);
            FarEdge { gap_samples: beyond.gap_samples, known_from, fitted_samples: beyond.audio.len() }
        });
        self.far_edge.is_some()
    }

    pub(crate) fn far_edge(&self) -> Option<FarEdge> {
        self.far_edge
    }

    /// How long before its end the gap's far edge became known.
    pub(crate) fn notice_samples(&self, gap: &Gap<'_>) -> usize {
        let Some(beyond) = gap.beyond else { return 0 };
        let same = self.far_edge.filter(|edge| gap.elapsed_samples > 0 && edge.gap_samples == beyond.gap_samples);
        beyond.gap_samples.saturating_sub(same.map_or(gap.elapsed_samples, |edge| edge.known_from))
    }

    /// How much of the audio beyond the gap a plain cross-fade needs.
    pub(crate) fn join_samples(&self, gap: &Gap<'_>) -> usize {
        let Some(beyond) = gap.beyond else { return 0 };
        let wanted = samples_in(if beyond.damaged { 2.0 * JOIN_MS } else { JOIN_MS }, self.rate_hz);
        wanted.saturating_sub(self.notice_samples(gap))
    }

    pub(crate) fn periods(&self) -> (Period, Option<Period>) {
        (self.near.repetition.period, self.far_edge.map(|_| self.far.repetition.period))
    }

    /// How fast the pitch rises away from each edge, as a share of itself for each sample.
    pub(crate) fn trends(&self) -> [f32; 2] {
        [self.near.repetition.trend, self.far_edge.map_or(0.0, |_| self.far.repetition.trend)]
    }

    /// Whether each known edge is steady tones.
    pub(crate) fn are_steady(&self) -> bool {
        self.near.extrapolation.is_steady
            && (self.far_edge.is_none() || self.far.extrapolation.is_steady || self.far_is_brief())
    }

    /// Whether there is too little beyond the gap to tell what it is.
    fn far_is_brief(&self) -> bool {
        self.far_edge.is_some_and(|edge| edge.fitted_samples < self.source.len())
    }

    /// How alike the two edges' cycles are, if their repetitions have been brought into phase.
    pub(crate) fn bridged_similarity(&self) -> Option<f32> {
        self.bridge.map(|bridge| bridge.similarity)
    }

    /// Writes a candidate from `start` samples into the gap. Outside its own edge it is the audio received there.
    pub(crate) fn write(&mut self, candidate: Candidate, gap: &Gap<'_>, start: isize, out: &mut [f32]) {
        match candidate {
            Candidate::RepeatedForward | Candidate::ExtrapolatedForward => {
                let (before, inside) = out.split_at_mut(((-start).max(0) as usize).min(out.len()));
                copy_padded(gap.history, gap.history.len() as isize + start, before);
                self.write_forward(candidate, start.max(0) as usize, inside);
            }
            Candidate::RepeatedBackward | Candidate::ExtrapolatedBackward => {
                let Some(beyond) = gap.beyond else { return out.fill(0.0) };
                let distance = beyond.gap_samples as isize - start;
                let (inside, after) = out.split_at_mut((distance.max(0) as usize).min(out.len()));
                copy_padded(beyond.audio, (-distance).max(0), after);
                self.write_backward(candidate, start, distance.max(0) as usize, inside);
            }
        }
    }

    fn write_forward(&mut self, candidate: Candidate, start: usize, out: &mut [f32]) {
        if candidate == Candidate::ExtrapolatedForward || self.near.is_chord() {
            return self.near.extrapolation.write(start, out);
        }
        let (course, shift) = (self.near.repetition.course(), self.near_shift);
        match self.bridge {
            Some(bridge) => tabulate(out, start as f32, move |position| bridge.near_position(position)),
            None => tabulate(out, start as f32, move |position| course(position) + shift),
        }
        self.near.repetition.read(out);
    }

    fn write_backward(&mut self, candidate: Candidate, start: isize, distance: usize, out: &mut [f32]) {
        if candidate == Candidate::ExtrapolatedBackward || self.far.is_chord() {
            self.far.extrapolation.write(distance - out.len(), out);
            return out.reverse();
        }
        let (course, farthest) = (self.far.repetition.course(), distance as f32 - 1.0);
        match self.bridge {
            Some(bridge) => tabulate(out, start as f32, move |position| bridge.far_position(position)),
            None => tabulate(out, 0.0, move |n| course(farthest - n)),
        }
        self.far.repetition.read(out);
    }
}

/// Writes a function's values at `first`, `first + 1` and so on.
fn tabulate(out: &mut [f32], first: f32, function: impl Fn(f32) -> f32) {
    widened(
        #[inline(always)]
        move || ramp(out, first, 1.0).iter_mut().for_each(|slot| *slot = function(*slot)),
    );
}

/// Writes `audio` from `first` on, and silence outside it.
fn copy_padded(audio: &[f32], first: isize, out: &mut [f32]) {
    out.fill(0.0);
    let (inside, audio) = (out.get_mut((-first).max(0) as usize..), audio.get(first.max(0) as usize..));
    let (inside, audio) = (inside.unwrap_or_default(), audio.unwrap_or_default());
    let length = inside.len().min(audio.len());
    inside[..length].copy_from_slice(&audio[..length]);
}
