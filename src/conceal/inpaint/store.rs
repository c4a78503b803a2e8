//! The talker's intact audio and its features, in a ring of 10 ms hops that drops the oldest.
//!
//! Frame `f` is the audio of hops `f - 1` and `f`.

use std::ops::Range;

use super::metric::Metric;
use super::prior::{BLOCK_SPREAD, Cluster, Prior, STRIDE};
use crate::dsp::mfcc::{COEFFICIENTS, Cepstrum};
use crate::dsp::peak;

pub(super) struct Store {
    pub(super) hop: usize,
    capacity: usize,
    stored: usize,
    head: usize,
    /// Eight bits a sample and a scale for each hop, which keeps the noise about 40 dB under the sound.
    samples: Vec<i8>,
    scales: Vec<f32>,
    /// A row for each coefficient, so that a search reads straight through them.
    features: Vec<f32>,
    /// How many frames, up to and including each, followed one another unbroken.
    runs: Vec<u8>,
    /// The cluster of the block that ends with each frame.
    clusters: Vec<Cluster>,
    pub(super) metric: Metric,
    pub(super) prior: Prior,
}

impl Store {
    pub(super) fn new(hop: usize, capacity: usize) -> Self {
        Self {
            hop,
            capacity,
            stored: 0,
            head: 0,
            samples: vec![0; capacity * hop],
            scales: vec![0.0; capacity],
            features: vec![0.0; capacity * COEFFICIENTS],
            runs: vec![0; capacity],
            clusters: vec![0; capacity],
            metric: Metric::new(capacity),
            prior: Prior::new(),
        }
    }

    pub(super) fn clear(&mut self) {
        (self.stored, self.head) = (0, 0);
        self.metric.reset();
        self.prior.reset();
    }

    pub(super) fn frames(&self) -> usize {
        self.stored
    }

    /// Adds a hop of audio, and the features of the frame that it ends.
    pub(super) fn push(&mut self, audio: &[f32], features: &Cepstrum, continues: bool) {
        let frame = self.head;
        let follower = frame + STRIDE;
        if follower < self.stored && self.ends_transition(follower) {
            self.prior.count(self.clusters[frame], self.clusters[follower], -1);
        }
        (self.head, self.stored) = ((frame + 1) % self.capacity, self.stored.max(frame + 1));
        self.runs[frame] = if continues && frame > 0 { self.runs[frame - 1].saturating_add(1) } else { 1 };
        self.scales[frame] = peak(audio) / 127.0;
        let gain = self.scales[frame].max(1e-12).recip();
        for (slot, sample) in self.samples[frame * self.hop..].iter_mut().zip(audio) {
            *slot = (sample * gain + 0.5f32.copysign(*sample)) as i8;
        }
        for (row, feature) in self.features.chunks_exact_mut(self.capacity).zip(features) {
            row[frame] = *feature;
        }
        self.metric.add(frame, self.stored, |frame| column(&self.features, self.capacity, frame));
        let earlier = frame - BLOCK_SPREAD.min(usize::from(self.runs[frame]) - 1);
        self.clusters[frame] = self.prior.assign(&[self.features_at(earlier), *features]);
        if self.ends_transition(frame) {
            self.prior.count(self.clusters[frame - STRIDE], self.clusters[frame], 1);
        }
    }

    fn ends_transition(&self, frame: usize) -> bool {
        usize::from(self.runs[frame]) > STRIDE + BLOCK_SPREAD
    }

    /// Whether these frames were heard one after another.
    pub(super) fn is_unbroken(&self, frames: Range<usize>) -> bool {
        usize::from(self.runs[frames.end - 1]) >= frames.len() && !(frames.start + 1..frames.end).contains(&self.head)
    }

    pub(super) fn features_at(&self, frame: usize) -> Cepstrum {
        column(&self.features, self.capacity, frame)
    }

    /// Each coefficient of every frame.
    pub(super) fn rows(&self) -> [&[f32]; COEFFICIENTS] {
        std::array::from_fn(|order| &self.features[order * self.capacity..][..self.stored])
    }

    pub(super) fn cluster_at(&self, frame: usize) -> Cluster {
        self.clusters[frame]
    }

    /// Appends the audio of these hops.
    pub(super) fn read(&self, hops: Range<usize>, audio: &mut Vec<f32>) {
        for hop in hops {
            let samples = &self.samples[hop * self.hop..][..self.hop];
            audio.extend(samples.iter().map(|&sample| f32::from(sample) * self.scales[hop]));
        }
    }

    /// Every hop from the oldest, and whether it follows on from the one before.
    pub(super) fn in_order(&self) -> impl Iterator<Item = (usize, bool)> {
        (self.head..self.stored).chain(0..self.head).map(|hop| (hop, self.runs[hop] > 1))
    }
}

fn column(rows: &[f32], capacity: usize, frame: usize) -> Cepstrum {
    std::array::from_fn(|order| rows[order * capacity + frame])
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Hop `n` holds the value `n`, and sounds alternate every four hops in the order of `sound`.
    fn fill(store: &mut Store, hops: Range<usize>, sound: impl Fn(usize) -> f32) {
        hops.for_each(|n| store.push(&[n as f32; 4], &[sound(n / STRIDE); COEFFICIENTS], n != 130));
    }

    #[test]
    fn the_oldest_audio_goes_and_no_example_spans_a_break() {
        let mut store = Store::new(4, 100);
        fill(&mut store, 0..160, |_| 0.0);
        let mut audio = Vec::new();
        store.in_order().for_each(|(hop, _)| store.read(hop..hop + 1, &mut audio));
        assert!(audio.iter().map(|sample| sample.round() as usize).eq((60..160).flat_map(|n| [n; 4])));
        assert!([0..30, 30..60, 60..100].into_iter().all(|frames| store.is_unbroken(frames)));
        assert!(!store.is_unbroken(29..31) && !store.is_unbroken(59..61));
    }

    #[test]
    fn the_prior_favours_the_order_heard_and_forgets_with_the_store() {
        let mut store = Store::new(4, 600);
        let costs = |store: &Store| {
            let [first, second] = [0.0, 10.0].map(|value| store.prior.nearest(&[[value; COEFFICIENTS]; 2]));
            (store.prior.cost(first, second), store.prior.cost(second, first))
        };
        fill(&mut store, 0..3000, |block| [0.0, 10.0, 20.0][block % 3]);
        let (heard, unheard) = costs(&store);
        assert!(heard < unheard - 3.0, "{heard} and {unheard}");
        fill(&mut store, 3000..3700, |block| [20.0, 10.0, 0.0][block % 3]);
        assert_eq!(costs(&store), (unheard, costs(&store).1.min(unheard - 3.0)));
    }
}
