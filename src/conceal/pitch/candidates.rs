//! The four waveforms that could fill a gap: two continuations from each edge.

use super::bridge::Bridge;
use super::extension::{Extension, Workspace};
use crate::conceal::Gap;
use crate::dsp::pitch::Period;
use crate::dsp::samples_in;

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

pub(crate) struct Candidates {
    rate_hz: u32,
    near: Extension,
    far: Extension,
    workspace: Workspace,
    far_edge: Option<FarEdge>,
    bridge: Option<Bridge>,
    /// How far abandoned bridges have moved the forward repetition, which must not jump back.
    near_shift: f32,
}

impl Candidates {
    pub(crate) fn new(rate_hz: u32) -> Self {
        let (near, far, workspace) = (Extension::new(rate_hz), Extension::new(rate_hz), Workspace::new(rate_hz));
        Self { rate_hz, near, far, workspace, far_edge: None, bridge: None, near_shift: 0.0 }
    }

    /// Fits whichever edge is new. Returns whether the far one was.
    pub(crate) fn update(&mut self, gap: &Gap<'_>) -> bool {
        let now = gap.elapsed_samples;
        if now == 0 {
            self.near.fit(gap.history.iter().rev(), &mut self.workspace);
            (self.far_edge, self.bridge, self.near_shift) = (None, None, 0.0);
        }
        let same = self.far_edge.filter(|edge| gap.beyond.is_some_and(|b| b.gap_samples == edge.gap_samples));
        let enough = samples_in(ENOUGH_BEYOND_MS, self.rate_hz);
        if same.is_some_and(|edge| edge.fitted_samples >= enough || now >= edge.gap_samples) {
            return false;
        }
        if let Some(bridge) = self.bridge.take() {
            let position = now as f32 + self.near_shift;
            self.near_shift += bridge.near_position(position) - position;
        }
        self.far_edge = gap.beyond.map(|beyond| {
            self.far.fit(beyond.audio.iter(), &mut self.workspace);
            let remaining = beyond.gap_samples.saturating_sub(now);
            if self.near_shift == 0.0 && (1..=samples_in(LONGEST_BRIDGE_MS, self.rate_hz)).contains(&remaining) {
                self.bridge = Bridge::between(&self.near, &self.far, now, beyond.gap_samples);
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

    pub(crate) fn periods(&self) -> (Period, Option<Period>) {
        (self.near.period, self.far_edge.map(|_| self.far.period))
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
                for (slot, position) in before.iter_mut().zip(start..) {
                    *slot = gap.history.len().checked_add_signed(position).map_or(0.0, |index| gap.history[index]);
                }
                self.write_forward(candidate, start.max(0) as usize, inside);
            }
            Candidate::RepeatedBackward | Candidate::ExtrapolatedBackward => {
                let Some(beyond) = gap.beyond else { return out.fill(0.0) };
                let distance = beyond.gap_samples as isize - start;
                let (inside, after) = out.split_at_mut((distance.max(0) as usize).min(out.len()));
                for (slot, index) in after.iter_mut().zip((-distance).max(0) as usize..) {
                    *slot = beyond.audio.get(index).copied().unwrap_or(0.0);
                }
                self.write_backward(candidate, start, distance.max(0) as usize, inside);
            }
        }
    }

    fn write_forward(&mut self, candidate: Candidate, start: usize, out: &mut [f32]) {
        if candidate == Candidate::ExtrapolatedForward {
            self.near.extrapolate_to(start + out.len());
            out.iter_mut().zip(start..).for_each(|(slot, position)| *slot = self.near.extrapolated_at(position));
            return;
        }
        for (slot, position) in out.iter_mut().zip(start..) {
            let position = position as f32 + self.near_shift;
            *slot = self.near.repeated_at(self.bridge.map_or(position, |bridge| bridge.near_position(position)));
        }
    }

    fn write_backward(&mut self, candidate: Candidate, start: isize, distance: usize, out: &mut [f32]) {
        let from_edge = (0..distance).rev();
        if candidate == Candidate::ExtrapolatedBackward {
            self.far.extrapolate_to(distance);
            out.iter_mut().zip(from_edge).for_each(|(slot, position)| *slot = self.far.extrapolated_at(position));
            return;
        }
        for ((slot, unbent), position) in out.iter_mut().zip(from_edge).zip(start..) {
            *slot = self.far.repeated_at(self.bridge.map_or(unbent as f32, |b| b.far_position(position as f32)));
        }
    }
}
