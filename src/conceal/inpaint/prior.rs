//! Which sounds follow which (section 5): online k-means over 40 ms blocks, and counts of their transitions.

use crate::dsp::kernels::{energy, multiply};
use crate::dsp::mfcc::{COEFFICIENTS, Cepstrum};

const CLUSTERS: usize = 300;
/// A block is two frames, this many hops apart.
pub(super) const BLOCK_SPREAD: usize = 2;
/// Blocks this many hops apart share a boundary (equation 9).
pub(super) const STRIDE: usize = 2 * BLOCK_SPREAD;
/// A block's features, then a constant that picks up a centroid's norm, then padding for the vector kernels.
const WIDTH: usize = 32;
const NORM: usize = 2 * COEFFICIENTS;
/// One block in this many founds a cluster, until there are enough.
const FOUNDING_INTERVAL: usize = 7;
/// A centroid follows about this many of its blocks.
const MAX_MEMBERS: u8 = 100;
/// Added to every count, so that a transition not yet heard is only unlikely.
const UNSEEN: f32 = 0.5;

pub(super) type Cluster = u16;

pub(super) struct Prior {
    centroids: Vec<[f32; WIDTH]>,
    members: [u8; CLUSTERS],
    blocks: usize,
    /// Equation 10, over the blocks now in the store.
    transitions: Vec<u16>,
}

impl Prior {
    pub(super) fn new() -> Self {
        let (centroids, transitions) = (Vec::with_capacity(CLUSTERS), vec![0; CLUSTERS * CLUSTERS]);
        Self { centroids, members: [0; CLUSTERS], blocks: 0, transitions }
    }

    pub(super) fn reset(&mut self) {
        self.centroids.clear();
        self.transitions.fill(0);
        (self.members, self.blocks) = ([0; CLUSTERS], 0);
    }

    pub(super) fn nearest(&self, block: &[Cepstrum; 2]) -> Cluster {
        let (mut probe, mut distances) = ([0.0; WIDTH], [0.0; CLUSTERS]);
        probe[..NORM].copy_from_slice(block.as_flattened());
        probe[NORM] = -0.5;
        multiply(self.centroids.as_flattened(), &probe, &mut distances);
        let closeness = distances[..self.centroids.len()].iter().zip(0..);
        closeness.max_by(|a, b| a.0.total_cmp(b.0)).map_or(0, |(_, cluster)| cluster)
    }

    /// Puts a block in a cluster, and moves that cluster towards it.
    pub(super) fn assign(&mut self, block: &[Cepstrum; 2]) -> Cluster {
        let cluster = if self.centroids.len() < CLUSTERS && self.blocks.is_multiple_of(FOUNDING_INTERVAL) {
            self.centroids.push([0.0; WIDTH]);
            self.centroids.len() - 1
        } else {
            usize::from(self.nearest(block))
        };
        self.blocks = self.blocks.wrapping_add(1);
        self.members[cluster] = (self.members[cluster] + 1).min(MAX_MEMBERS);
        let centroid = &mut self.centroids[cluster];
        for (mean, feature) in centroid.iter_mut().zip(block.as_flattened()) {
            *mean += (feature - *mean) / f32::from(self.members[cluster]);
        }
        centroid[NORM] = energy(&centroid[..NORM]);
        cluster as Cluster
    }

    /// Counts a transition that has entered the store (1) or left it (-1).
    pub(super) fn count(&mut self, from: Cluster, to: Cluster, change: i16) {
        let count = &mut self.transitions[usize::from(from) * CLUSTERS + usize::from(to)];
        *count = count.saturating_add_signed(change);
    }

    /// One term of equation 18, less a constant.
    pub(super) fn cost(&self, from: Cluster, to: Cluster) -> f32 {
        -(f32::from(self.transitions[usize::from(from) * CLUSTERS + usize::from(to)]) + UNSEEN).ln()
    }
}
