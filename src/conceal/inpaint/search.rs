//! Finds the examples that best fit a hole (section 6.2).
//!
//! A position is the stored hop that would be the hole's first. The whole store is compared only on the frames next to
//! the edges, which all queries share; each query then ranks the shortlist that this leaves.

use super::metric::Probe;
use super::prior::{BLOCK_SPREAD, STRIDE};
use super::query::{EDGE_FRAMES, SIDE_FRAMES, Side, Surroundings};
use super::store::Store;
use crate::dsp::kernels::dot_inline;
use crate::dsp::mfcc::COEFFICIENTS;
use crate::dsp::vector::widened;

const SHORTLIST: usize = 160;
/// The candidates that each query keeps (equation 19).
const CANDIDATES: usize = 40;
/// Positions are scanned this many at a time, whose sums stay in registers.
const LANES: usize = 32;
/// Neighbouring positions are nearly the same example, so only the best of this many is listed.
const GROUP: usize = 4;
/// Each frame counts for this much of its neighbour nearer the hole.
const WEIGHT_DECAY: f32 = 0.55;
/// Relative to the median distance (equation 22), which is estimated from a few evenly spread examples.
const PRIOR_WEIGHT: f32 = 0.01;
const MEDIAN_SAMPLES: usize = 31;
/// Stored frames that must exist on both sides of an example.
pub(super) const MARGIN: usize = SIDE_FRAMES + 1;

#[derive(Debug, Clone, Copy)]
pub(super) struct Match {
    pub(super) position: usize,
    pub(super) cost: f32,
}

/// A query frame, where it lies relative to a position, and how much it counts.
#[derive(Debug, Clone, Copy, Default)]
struct Term {
    probe: Probe,
    offset: isize,
    weight: f32,
}

/// For each side, the weighted distance summed over its first `n` frames.
type Sums = [[f32; SIDE_FRAMES + 1]; 2];

pub(super) struct Search {
    uses_prior: bool,
    terms: [Vec<Term>; 2],
    matches: Vec<Match>,
    sums: Vec<Sums>,
}

impl Search {
    pub(super) fn new(uses_prior: bool) -> Self {
        let terms = [(); 2].map(|()| Vec::with_capacity(SIDE_FRAMES));
        Self { uses_prior, terms, matches: Vec::with_capacity(2 * SHORTLIST), sums: Vec::with_capacity(SHORTLIST) }
    }

    /// The candidates, from the lowest cost (equation 13).
    pub(super) fn run(&mut self, around: &Surroundings, store: &Store) -> &[Match] {
        self.matches.clear();
        let positions = store.frames().saturating_sub(around.hole_hops + 2 * MARGIN);
        if positions < LANES || around.near.frames.len() + around.far.frames.len() == 0 {
            return &self.matches;
        }
        let starts = [(&around.near, -1, -1), (&around.far, around.hole_hops as isize + 1, 1)];
        for (terms, (side, first, direction)) in self.terms.iter_mut().zip(starts) {
            terms.clear();
            terms.extend(side.frames.iter().zip(0..).map(|((features, _), distance)| Term {
                probe: store.metric.probe(features),
                offset: first + direction * distance,
                weight: WEIGHT_DECAY.powi(distance as i32),
            }));
        }
        self.shortlist(positions, around.hole_hops, store);
        self.rank(around, store);
        if self.uses_prior {
            self.add_prior(positions, around, store);
        }
        self.matches.sort_unstable_by(by_cost);
        &self.matches
    }

    fn shortlist(&mut self, positions: usize, hole_hops: usize, store: &Store) {
        let (mut edges, mut count) = ([Term::default(); 2 * EDGE_FRAMES], 0);
        // Frames overlap by half, so every second one covers the same audio.
        for term in self.terms.iter().flat_map(|terms| terms.iter().step_by(2).take(EDGE_FRAMES)) {
            edges[count] = *term;
            count += 1;
        }
        let (rows, mut threshold) = (store.rows(), f32::INFINITY);
        for first in (0..positions).step_by(LANES) {
            let start = first.min(positions - LANES);
            let costs = scan(&edges[..count], &rows, store.metric.norms(), MARGIN + start);
            // Nearly all runs hold nothing good enough, and without an early exit this check vectorises.
            if !costs.iter().fold(false, |any, cost| any | (*cost < threshold)) {
                continue;
            }
            for (group, first) in costs[first - start..].chunks(GROUP).zip((MARGIN + first..).step_by(GROUP)) {
                let found = group.iter().zip(first..).filter(|(cost, _)| **cost < threshold);
                let whole = found.filter(|(_, position)| store.is_unbroken(position - 2..position + hole_hops + 2));
                self.matches.extend(whole.map(|(&cost, position)| Match { position, cost }).min_by(by_cost));
                if self.matches.len() == 2 * SHORTLIST {
                    threshold = self.keep_best(SHORTLIST);
                }
            }
        }
        self.keep_best(SHORTLIST);
    }

    /// Returns the lowest cost that was dropped.
    fn keep_best(&mut self, count: usize) -> f32 {
        if self.matches.len() <= count {
            return f32::INFINITY;
        }
        let dropped = self.matches.select_nth_unstable_by(count, by_cost).1.cost;
        self.matches.truncate(count);
        dropped
    }

    /// Equations 19 and 20: keeps each query's nearest examples, at their distance from the query that suits them best.
    fn rank(&mut self, around: &Surroundings, store: &Store) {
        self.sums.clear();
        for found in &mut self.matches {
            self.sums.push(sums_at(&self.terms, found.position, store));
            found.cost = f32::INFINITY;
        }
        for query in around.queries() {
            let mut distances = [f32::INFINITY; SHORTLIST];
            distances.iter_mut().zip(&self.sums).for_each(|(slot, sums)| *slot = distance(&self.terms, sums, query));
            let limit = *{ distances }.select_nth_unstable_by(CANDIDATES - 1, f32::total_cmp).1;
            for (found, distance) in self.matches.iter_mut().zip(distances).filter(|(_, distance)| *distance <= limit) {
                found.cost = found.cost.min(distance);
            }
        }
        self.matches.retain(|found| found.cost.is_finite());
    }

    /// Equations 18 and 22, for the transitions into the hole and out of it.
    fn add_prior(&mut self, positions: usize, around: &Surroundings, store: &Store) {
        let Some(query) = around.queries().next() else { return };
        let mut sample: [f32; MEDIAN_SAMPLES] = std::array::from_fn(|index| {
            let position = MARGIN + index * positions / MEDIAN_SAMPLES;
            distance(&self.terms, &sums_at(&self.terms, position, store), query)
        });
        let weight = PRIOR_WEIGHT * *sample.select_nth_unstable_by(MEDIAN_SAMPLES / 2, f32::total_cmp).1;
        let block = |side: &Side| Some([side.frames.first()?.0, side.frames.get(BLOCK_SPREAD)?.0]);
        let before = block(&around.near).map(|[inner, outer]| store.prior.nearest(&[outer, inner]));
        let after = block(&around.far).map(|block| store.prior.nearest(&block));
        for found in &mut self.matches {
            let [first, last] = [STRIDE, around.hole_hops].map(|hops| store.cluster_at(found.position + hops - 1));
            let entering = before.map_or(0.0, |before| store.prior.cost(before, first));
            found.cost += weight * (entering + after.map_or(0.0, |after| store.prior.cost(last, after)));
        }
    }
}

fn by_cost(a: &Match, b: &Match) -> std::cmp::Ordering {
    a.cost.total_cmp(&b.cost).then(a.position.cmp(&b.position))
}

fn sums_at(terms: &[Vec<Term>; 2], position: usize, store: &Store) -> Sums {
    terms.each_ref().map(|terms| {
        let mut sums = [0.0; SIDE_FRAMES + 1];
        for (index, Term { probe, offset, weight }) in terms.iter().enumerate() {
            let frame = position.wrapping_add_signed(*offset);
            let product = dot_inline(&probe.slope, &store.features_at(frame));
            sums[index + 1] = sums[index] + weight * (probe.constant + product + store.metric.norms()[frame]);
        }
        sums
    })
}

/// The weighted mean over a query's frames.
fn distance(terms: &[Vec<Term>; 2], sums: &Sums, [before, after]: [usize; 2]) -> f32 {
    let weights: f32 = terms[0][..before].iter().chain(&terms[1][..after]).map(|term| term.weight).sum();
    (sums[0][before] + sums[1][after]) / weights
}

/// The weighted distances, less a constant, of consecutive positions.
fn scan(terms: &[Term], rows: &[&[f32]; COEFFICIENTS], norms: &[f32], first: usize) -> [f32; LANES] {
    widened(
        #[inline(always)]
        || {
            let mut costs = [0.0; LANES];
            for term in terms {
                let frame = first.wrapping_add_signed(term.offset);
                costs.iter_mut().zip(&norms[frame..][..LANES]).for_each(|(cost, norm)| *cost += term.weight * norm);
                for (row, slope) in rows.iter().zip(term.probe.slope) {
                    let factor = term.weight * slope;
                    costs.iter_mut().zip(&row[frame..][..LANES]).for_each(|(cost, feature)| *cost += factor * feature);
                }
            }
            costs
        },
    )
}
