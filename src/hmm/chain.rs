//! A Markov chain, and the two steps that every recursion over it is made of.

use super::MAX_STATES;
use crate::dsp::kernels::multiply;
use crate::dsp::vector::widened;

/// Keeps a transition that training never saw possible.
const LEAST_PROBABILITY: f32 = 1e-6;

#[derive(Debug, Clone)]
pub(super) struct Chain {
    states: usize,
    /// Row `i` is the distribution that follows state `i`.
    transitions: Vec<f32>,
}

impl Chain {
    /// From the weights of each state's successors, at any scale.
    pub(super) fn from_weights(states: usize, mut transitions: Vec<f32>) -> Self {
        for row in transitions.chunks_exact_mut(states) {
            normalise(row);
            row.iter_mut().for_each(|probability| *probability = probability.max(LEAST_PROBABILITY));
            normalise(row);
        }
        Self { states, transitions }
    }

    pub(super) fn states(&self) -> usize {
        self.states
    }

    pub(super) fn transitions(&self) -> &[f32] {
        &self.transitions
    }

    pub(super) fn row(&self, from: usize) -> &[f32] {
        &self.transitions[from * self.states..][..self.states]
    }

    /// Turns a distribution into the next frame's.
    pub(super) fn forward(&self, distribution: &mut [f32]) {
        let mut next = [0.0; MAX_STATES];
        mix_rows(&self.transitions, distribution, &mut next[..self.states]);
        distribution.copy_from_slice(&next[..self.states]);
    }

    /// Turns the likelihood of some evidence given each state into its likelihood given the state a frame before.
    pub(super) fn backward(&self, likelihood: &mut [f32]) {
        let mut earlier = [0.0; MAX_STATES];
        multiply(&self.transitions, likelihood, &mut earlier[..self.states]);
        likelihood.copy_from_slice(&earlier[..self.states]);
    }

    /// The chain that takes one step of this one and then one of `other`.
    pub(super) fn then(&self, other: &Self) -> Self {
        let mut product = self.clone();
        product.transitions.chunks_exact_mut(self.states).for_each(|row| other.forward(row));
        product
    }
}

/// Adds up a matrix's rows, each times its weight.
pub(super) fn mix_rows(matrix: &[f32], weights: &[f32], sum: &mut [f32]) {
    widened(
        #[inline(always)]
        || {
            for (row, weight) in matrix.chunks_exact(sum.len()).zip(weights) {
                sum.iter_mut().zip(row).for_each(|(sum, value)| *sum += weight * value);
            }
        },
    )
}

/// Scales weights to a sum of one, or makes them equal if they have none. Returns the sum that they had.
pub(super) fn normalise(weights: &mut [f32]) -> f32 {
    let sum: f32 = weights.iter().sum();
    if sum.is_normal() {
        weights.iter_mut().for_each(|weight| *weight /= sum);
    } else {
        weights.fill(1.0 / weights.len() as f32);
    }
    sum
}
