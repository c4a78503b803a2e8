//! Fits the chosen example to a hole (section 7): pitch, gain, fine timing and the places to join.

use std::ops::RangeInclusive;

use super::features::Features;
use super::query::Surroundings;
use super::search::{MARGIN, Match};
use super::store::Store;
use crate::dsp::ease;
use crate::dsp::interpolate::sample_at;
use crate::dsp::kernels::add_scaled;
use crate::dsp::mfcc::{COEFFICIENTS, Cepstrum};
use crate::dsp::pitch::{best_match, period_at_end};

pub(super) const MAX_HOLE_HOPS: usize = 32;
const MAX_HOP: usize = super::MAX_STORE_RATE_HZ as usize / 100;
/// The audio on each side of the hole that is read with an example.
const CONTEXT_HOPS: usize = 5;
const _: () = assert!(CONTEXT_HOPS <= MARGIN);
/// Both the example and the edge must repeat this well to count as voiced.
const VOICED: f32 = 0.6;
const MAX_PITCH_RATIO: f32 = 1.3;
/// The distances from an edge over which its pitch, and its gain and spectrum, give way to the example's own.
const PITCH_REACH_HOPS: f32 = 8.0;
const OFFSET_REACH_HOPS: f32 = 10.0;
/// Where an example may start to take over. Nearer the edge than this, the edge's own continuation is always better.
const COUPLING_HOPS: RangeInclusive<usize> = 1..=2;
/// More would turn the example's background into a sound.
const MAX_GAIN: f32 = 4.0;

/// How an example meets one edge of the hole.
#[derive(Debug, Clone, Copy)]
struct Joint {
    /// How much later in the example to read, in samples.
    shift: f32,
    /// How fast to read it there, which scales its pitch.
    speed: f32,
    /// How far into the hole the example takes over from the edge's own continuation.
    coupling_hops: usize,
}

pub(super) struct Patch {
    examples: usize,
    modifies_pitch: bool,
    hop: usize,
    hole_hops: usize,
    hole_samples: f32,
    audio: Vec<f32>,
    /// The features wanted of the frame centred on the start of each hop of the hole, and on its end.
    envelope: Vec<Cepstrum>,
    joints: [Option<Joint>; 2],
}

impl Patch {
    pub(super) fn new(hop: usize, examples: usize, modifies_pitch: bool) -> Self {
        Self {
            examples,
            modifies_pitch,
            hop,
            hole_hops: 0,
            hole_samples: 0.0,
            audio: Vec::with_capacity((MAX_HOLE_HOPS + 2 * CONTEXT_HOPS) * hop),
            envelope: Vec::with_capacity(MAX_HOLE_HOPS + 1),
            joints: [None; 2],
        }
    }

    /// `matches` has at least one. `hole_samples` is the exact length, which need not be a whole number of hops.
    pub(super) fn fit(
        &mut self,
        matches: &[Match],
        around: &Surroundings,
        hole_samples: f32,
        store: &Store,
        rate_hz: u32,
    ) {
        (self.hole_hops, self.hole_samples) = (around.hole_hops, hole_samples);
        let matches = &matches[..self.examples.min(matches.len())];
        self.agree_on_envelope(matches, around, store);
        // The waveform is that of the example which needs the least filtering.
        let misfit = |position: usize, hop| squared_distance(&store.features_at(position + hop), &self.envelope[hop]);
        let typical = matches
            .iter()
            .map(|found| (found.position, (0..=self.hole_hops).map(|hop| misfit(found.position, hop)).sum::<f32>()));
        let position = typical.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(matches[0].position, |best| best.0);
        self.audio.clear();
        store.read(position - CONTEXT_HOPS..position + self.hole_hops + CONTEXT_HOPS, &mut self.audio);

        self.joints = [(&around.near, 1.0), (&around.far, -1.0)].map(|(side, direction)| {
            let edge = side.frames.first()?.0;
            let (shift, speed) = self.align(&side.audio, direction, rate_hz);
            // Optimal coupling: join where the example's spectrum is closest to the edge's.
            let distances = COUPLING_HOPS.map(|hops| {
                let hop = hops.min(self.hole_hops);
                let hop = if direction > 0.0 { hop } else { self.hole_hops - hop };
                (hops, squared_distance(&store.features_at(position + hop), &edge))
            });
            Some(Joint { shift, speed, coupling_hops: distances.min_by(|a, b| a.1.total_cmp(&b.1))?.0 })
        });
    }

    /// The mean of the examples' features by rank, with its gain and spectrum matched to each edge (section 7.2).
    fn agree_on_envelope(&mut self, matches: &[Match], around: &Surroundings, store: &Store) {
        let total = (1..=matches.len()).sum::<usize>() as f32;
        let mean_at = |offset: isize| {
            let mut mean = [0.0; COEFFICIENTS];
            for (found, weight) in matches.iter().rev().zip(1..) {
                let features = store.features_at(found.position.wrapping_add_signed(offset));
                add_scaled(&mut mean, &features, weight as f32 / total);
            }
            mean
        };
        self.envelope.clear();
        self.envelope.extend((0..=self.hole_hops as isize).map(mean_at));
        let span = (self.hole_hops + 2) as f32;
        for (side, offset) in [(&around.near, -1), (&around.far, self.hole_hops as isize + 1)] {
            let Some((edge, _)) = side.frames.first() else { continue };
            let mut difference = *edge;
            add_scaled(&mut difference, &mean_at(offset), -1.0);
            for (features, hop) in self.envelope.iter_mut().zip(0isize..) {
                let distance = hop.abs_diff(offset) as f32;
                add_scaled(features, &difference, (1.0 - distance / span) * (-distance / OFFSET_REACH_HOPS).exp());
            }
        }
    }

    /// The shift and speed at which the example best continues one side (sections 7.1 and 7.3).
    /// `direction` is 1 where time runs from that side into the hole, and -1 where it runs the other way.
    fn align(&self, side: &[f32], direction: f32, rate_hz: u32) -> (f32, f32) {
        let hop = self.hop;
        let edge = if direction > 0.0 { CONTEXT_HOPS * hop } else { (CONTEXT_HOPS + self.hole_hops) * hop - 1 };
        let read = |speed: f32, lead: usize, out: &mut [f32]| {
            for (n, slot) in out.iter_mut().enumerate() {
                *slot = sample_at(&self.audio, edge as f32 + direction * speed * (n as f32 - lead as f32));
            }
        };
        let (mut heard, mut example) = ([0.0; 3 * MAX_HOP], [0.0; 3 * MAX_HOP]);
        let heard = &mut heard[..side.len().min(3 * hop)];
        if direction > 0.0 {
            heard.copy_from_slice(&side[side.len() - heard.len()..]);
        } else {
            heard.copy_from_slice(&side[..heard.len()]);
            heard.reverse();
        }
        let example = &mut example[..3 * hop];
        let mut speed = 1.0;
        if self.modifies_pitch {
            read(1.0, 2 * hop, example);
            let (wanted, found) = (period_at_end(heard, rate_hz), period_at_end(example, rate_hz));
            let ratio = found.samples / wanted.samples;
            if wanted.similarity.min(found.similarity) > VOICED && ratio.max(ratio.recip()) < MAX_PITCH_RATIO {
                speed = ratio;
            }
        }
        let (template, reach) = (&heard[heard.len() - hop..], hop * 3 / 4);
        read(speed, hop + reach, example);
        let (offset, _) = best_match(template, example, &mut [0.0; 2 * MAX_HOP][..2 * reach]);
        (direction * speed * (offset as f32 - reach as f32), speed)
    }

    /// How far into the hole the example takes over from the near edge and from the far one.
    pub(super) fn coupling_hops(&self) -> [Option<usize>; 2] {
        self.joints.map(|joint| joint.map(|joint| joint.coupling_hops))
    }

    /// Where in `audio` to read for a place in the hole. The pitch is each edge's there, and its own in between.
    fn source(&self, place: f32) -> f32 {
        let rounding = (self.hole_hops * self.hop) as f32 - self.hole_samples;
        let progress = (place / self.hole_samples).clamp(0.0, 1.0);
        let bend = |joint: Joint, distance: f32| {
            (joint.speed - 1.0) * distance * (-distance.abs() / (PITCH_REACH_HOPS * self.hop as f32)).exp()
        };
        let near = self.joints[0].map(|joint| joint.shift + bend(joint, place));
        let far = self.joints[1].map(|joint| joint.shift + rounding + bend(joint, place - self.hole_samples));
        let (near, far) = (near.or(far).unwrap_or(0.0), far.or(near).unwrap_or(0.0));
        (CONTEXT_HOPS * self.hop) as f32 + place + near + (far - near) * ease(progress)
    }

    /// Adds the windowed frame centred on the start of the hole's hop `centre` to `frame`.
    pub(super) fn render(&self, centre: usize, level: f32, features: &mut Features, frame: &mut [f32]) {
        let Some(wanted) = self.envelope.get(centre) else { return };
        let mut audio = [0.0; 2 * MAX_HOP];
        for (half, audio) in audio.chunks_exact_mut(self.hop).take(2).enumerate() {
            let [from, to] = [-1.0, 0.0].map(|end| self.source(((centre + half) as f32 + end) * self.hop as f32));
            for (n, slot) in audio.iter_mut().enumerate() {
                *slot = sample_at(&self.audio, from + (to - from) * n as f32 / self.hop as f32);
            }
        }
        let mut change = *wanted;
        add_scaled(&mut change, &features.of(&audio[..2 * self.hop]), -1.0);
        let Features { fft, window, spectrum, mfcc, .. } = features;
        mfcc.shift(spectrum, &change, MAX_GAIN);
        for ((slot, sample), weight) in frame.iter_mut().zip(fft.inverse(spectrum)).zip(window) {
            *slot += level * sample * *weight;
        }
    }
}

fn squared_distance(a: &Cepstrum, b: &Cepstrum) -> f32 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}
