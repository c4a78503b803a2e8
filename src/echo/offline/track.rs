//! The likeliest course of the echo's delay through a recording, by Viterbi's algorithm.

use std::collections::VecDeque;
use std::ops::Range;

use crate::echo::signature::{LAGS, Signature};

/// The states are the lags, and this one.
const NO_ECHO: usize = LAGS;

/// The mean likeness above which an echo is likelier than none.
const LEAST_LIKENESS: f32 = 0.12;
/// What a path pays, in frames of full likeness, for an echo that is there from the first, starts later, moves or stops.
const FIRST_COST: f32 = 22.0;
const START_COST: f32 = 32.0;
const MOVE_COST: f32 = 15.0;
const STOP_COST: f32 = 20.0;

/// Frames in which the echo has one delay.
pub(super) struct Span {
    pub(super) frames: Range<usize>,
    pub(super) lag: usize,
}

pub(super) struct Tracker {
    /// Newest first.
    sent: VecDeque<Signature>,
    scores: [f32; LAGS + 1],
    steps: Vec<Step>,
}

/// How the best path reached each state at one frame.
struct Step {
    /// A bit for each state that was entered at this frame.
    entered: u128,
    /// The lag with the best score before this frame.
    best_lag: usize,
    /// Whether lags were entered from `best_lag`, rather than from no echo.
    moved: bool,
}

impl Tracker {
    pub(super) fn new() -> Self {
        let mut scores = [-FIRST_COST; LAGS + 1];
        scores[NO_ECHO] = 0.0;
        Self { sent: vec![Signature::SILENT; LAGS].into(), scores, steps: Vec::new() }
    }

    pub(super) fn push(&mut self, sent: Signature, received: &Signature) {
        self.sent.pop_back();
        self.sent.push_front(sent);
        let best_lag = self.best_of(0..LAGS);
        let (by_move, by_start) = (self.scores[best_lag] - MOVE_COST, self.scores[NO_ECHO] - START_COST);
        let (to_lag, to_none) = (by_move.max(by_start), self.scores[best_lag] - STOP_COST);
        let mut entered = 0;
        for (state, score) in self.scores.iter_mut().enumerate() {
            let entry = if state == NO_ECHO { to_none } else { to_lag };
            entered |= u128::from(entry > *score) << state;
            let comparison = self.sent.get(state).map(|sent| received.compare(sent));
            let reward = comparison.map_or(0.0, |frames| frames.likeness - LEAST_LIKENESS * frames.weight);
            // Scores stay relative to a recent best, so that hours of audio lose no precision.
            *score = score.max(entry) - to_lag + reward;
        }
        self.steps.push(Step { entered, best_lag, moved: by_move > by_start });
    }

    pub(super) fn finish(self) -> Vec<Span> {
        let (mut state, mut end, mut spans) = (self.best_of(0..LAGS + 1), self.steps.len(), Vec::new());
        for (frame, step) in self.steps.iter().enumerate().rev() {
            if step.entered >> state & 1 == 1 || frame == 0 {
                if state != NO_ECHO {
                    spans.push(Span { frames: frame..end, lag: state });
                }
                state = if state == NO_ECHO || step.moved { step.best_lag } else { NO_ECHO };
                end = frame;
            }
        }
        spans.reverse();
        spans
    }

    fn best_of(&self, states: Range<usize>) -> usize {
        states.max_by(|&a, &b| self.scores[a].total_cmp(&self.scores[b])).unwrap_or(NO_ECHO)
    }
}
