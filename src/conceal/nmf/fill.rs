//! Fills a gap frame by frame: magnitudes from the interpolated gains, and phases from a guide waveform.

use super::NmfOptions;
use super::adapt::Adapter;
use super::factor::{Bases, MAX_BINS, MAX_FRAMES, MAX_RANK, Smoothness};
use super::spectrum::Analyser;
use crate::conceal::pitch::{Candidate, Candidates, JOIN_MS, faded};
use crate::conceal::{Concealer, Gap};
use crate::dsp::{ease, samples_in};

const ITERATIONS: usize = 16;
const FRAMES_A_SIDE: usize = MAX_FRAMES / 2;
const DECAY_MS: f32 = 55.0;
/// A bin in which the guide has almost nothing has no phase worth amplifying.
const MAX_BOOST: f32 = 4.0;

pub(super) struct Nmf {
    rate_hz: u32,
    smoothness: Smoothness,
    adapts: bool,
    adapter: Adapter,
    analyser: Analyser,
    candidates: Candidates,
    /// The gains at the gap's two edges.
    near: [f32; MAX_RANK],
    far: [f32; MAX_RANK],
    /// The guide over one frame, and room to make it.
    guide: Vec<f32>,
    backward: Vec<f32>,
    scratch: Vec<f32>,
    /// The second half of the last frame, windowed.
    overlap: Vec<f32>,
    /// The background's share at the end of the last block.
    noise_share: f32,
    used_model: bool,
}

impl Nmf {
    pub(super) fn new(rate_hz: u32, options: &NmfOptions, bases: Bases) -> Self {
        let analyser = Analyser::new(rate_hz);
        let frame = vec![0.0; 2 * analyser.hop()];
        Self {
            rate_hz,
            smoothness: Smoothness {
                weight: if options.smooth { options.lambda } else { 0.0 },
                forgetting: options.forgetting,
            },
            adapts: options.adapt,
            adapter: Adapter::new(bases, frame.len()),
            candidates: Candidates::new(rate_hz),
            near: [0.0; MAX_RANK],
            far: [0.0; MAX_RANK],
            overlap: vec![0.0; analyser.hop()],
            analyser,
            guide: frame.clone(),
            backward: frame.clone(),
            scratch: frame,
            noise_share: 0.0,
            used_model: false,
        }
    }

    /// One frame of the audio before the gap and its continuation, in `guide`.
    fn extend_forward(&mut self, gap: &Gap<'_>, start: isize) {
        self.candidates.write(Candidate::RepeatedForward, gap, start, &mut self.guide);
        self.candidates.write(Candidate::ExtrapolatedForward, gap, start, &mut self.scratch);
        average(&mut self.guide, &self.scratch);
    }

    /// One frame of the audio beyond the gap and its continuation backwards, in `backward`.
    fn extend_backward(&mut self, gap: &Gap<'_>, start: isize) {
        self.candidates.write(Candidate::RepeatedBackward, gap, start, &mut self.backward);
        self.candidates.write(Candidate::ExtrapolatedBackward, gap, start, &mut self.scratch);
        average(&mut self.backward, &self.scratch);
    }

    /// Fits the frames on both sides as one run.
    ///
    /// The last frame wholly before the gap is centred 10 ms short of it, which is stale. So the frame centred on
    /// each edge is fitted as well, with its missing half made good by that edge's continuation.
    fn fit_edges(&mut self, gap: &Gap<'_>) {
        let (hop, bins, rank) = (self.analyser.hop(), self.adapter.bases.bins, self.adapter.bases.rank());
        let (mut spectra, mut gains) = ([0.0; MAX_FRAMES * MAX_BINS], [0.0; MAX_FRAMES * MAX_RANK]);
        let frames_in = |samples: usize| (samples / hop).clamp(1, FRAMES_A_SIDE);
        let before = frames_in(gap.intact_samples);
        let mut rows = spectra.chunks_exact_mut(bins);
        for (back, row) in (0..before).rev().zip(&mut rows) {
            self.extend_forward(gap, -(((back + 1) * hop) as isize));
            self.analyser.analyse(&self.guide, row);
        }
        let mut frames = before;
        if let Some(beyond) = gap.beyond {
            let first = beyond.gap_samples as isize - (2 * hop - beyond.audio.len().min(hop)) as isize;
            for (ahead, row) in (0..frames_in(beyond.audio.len())).zip(rows) {
                self.extend_backward(gap, first + (ahead * hop) as isize);
                self.analyser.analyse(&self.backward, row);
                frames += 1;
            }
        }
        self.adapter.bases.fit(&spectra[..frames * bins], &mut gains[..frames * rank], self.smoothness, ITERATIONS);
        self.near[..rank].copy_from_slice(&gains[(before - 1) * rank..][..rank]);
        self.far[..rank].copy_from_slice(&gains[before * rank..][..rank]);
    }

    fn level(&self, distance: usize) -> f32 {
        faded(distance, self.rate_hz, DECAY_MS)
    }

    /// The gains of the frame centred this far into the gap, and the share of speech left there.
    ///
    /// This is equation 19 on the gains' square roots, which keeps a loud edge from spilling into a quiet one.
    fn gains_at(&self, centre: usize) -> ([f32; MAX_RANK], f32) {
        let (share, far_level) = self.candidates.far_edge().map_or((0.0, 0.0), |edge| {
            let share = (centre - edge.known_from) as f32 / (edge.gap_samples - edge.known_from) as f32;
            (share, self.level(edge.gap_samples - centre))
        });
        let near_level = self.level(centre);
        let gains = std::array::from_fn(|basis| {
            let (near, far) = (near_level * self.near[basis], far_level * self.far[basis]);
            ((1.0 - share) * near.sqrt() + share * far.sqrt()).powi(2)
        });
        (gains, (1.0 - share) * near_level + share * far_level)
    }

    /// The frame that starts with this block: each edge's continuation, fading into the other's.
    fn write_guide(&mut self, gap: &Gap<'_>) {
        let now = gap.elapsed_samples;
        self.extend_forward(gap, now as isize);
        let Some(edge) = self.candidates.far_edge() else { return };
        self.extend_backward(gap, now as isize);
        let length = (edge.gap_samples + self.join_samples(gap)).saturating_sub(edge.known_from).max(1) as f32;
        // A frame that reaches the far edge is not reshaped, so what has faded must not come back in it.
        let left = if now + self.analyser.hop() < edge.gap_samples { 1.0 } else { self.level(now) };
        for ((slot, backward), position) in self.guide.iter_mut().zip(&self.backward).zip(now - edge.known_from..) {
            let share = ease(position as f32 / length);
            *slot = (1.0 - share) * left * *slot + share * backward;
        }
    }

    /// Gives the guide's spectrum the magnitudes that `gains` stand for.
    fn reshape(&mut self, gains: &[f32]) {
        let bins = self.adapter.bases.bins;
        let (mut found, mut wanted) = ([0.0; MAX_BINS], [0.0; MAX_BINS]);
        self.analyser.analyse(&self.guide, &mut found[..bins]);
        self.adapter.bases.synthesise(gains, &mut wanted);
        let (modelled, above) = self.analyser.spectrum.split_at_mut(bins);
        for ((bin, wanted), found) in modelled.iter_mut().zip(&wanted).zip(&found) {
            *bin *= (wanted / found).min(MAX_BOOST);
        }
        // What lies above the model follows its upper half.
        let [wanted, found] = [&wanted, &found].map(|magnitudes| magnitudes[bins / 2..bins].iter().sum::<f32>());
        above.iter_mut().for_each(|bin| *bin *= (wanted / found).min(1.0));
    }
}

fn average(mean: &mut [f32], other: &[f32]) {
    mean.iter_mut().zip(other).for_each(|(mean, other)| *mean = 0.5 * (*mean + other));
}

impl Concealer for Nmf {
    fn conceal(&mut self, gap: &Gap<'_>, block: &mut [f32]) {
        let (now, hop) = (gap.elapsed_samples, self.analyser.hop());
        self.analyser.set_speech_power(gap.speech_power);
        if self.candidates.update(gap) || now == 0 {
            self.fit_edges(gap);
        }
        self.write_guide(gap);
        if now == 0 {
            // The frame centred on the edge is half played, so it stays as it is.
            for ((slot, sample), weight) in self.overlap.iter_mut().zip(&self.guide).zip(&self.analyser.window[hop..]) {
                *slot = sample * weight * weight;
            }
            self.noise_share = 0.0;
        }
        let end = gap.beyond.map_or(usize::MAX, |beyond| beyond.gap_samples);
        self.used_model = now + hop < end;
        let mut level = 1.0;
        if self.used_model {
            let (gains, speech) = self.gains_at(now + hop);
            level = speech;
            self.reshape(&gains);
        } else {
            self.analyser.analyse(&self.guide, &mut []);
        }
        let noise_before = std::mem::replace(&mut self.noise_share, 1.0 - level);
        let noise_slope = (self.noise_share - noise_before) / hop as f32;
        let Analyser { fft, window, spectrum, .. } = &mut self.analyser;
        let frame = fft.inverse(spectrum);
        for (n, (slot, overlap)) in block.iter_mut().zip(&mut self.overlap).enumerate() {
            *slot = *overlap + frame[n] * window[n] + (noise_before + noise_slope * n as f32) * gap.background[n];
            *overlap = frame[hop + n] * window[hop + n];
        }
        // The guide meets the audio beyond exactly, wherever in a frame the gap ends.
        let Some(edge) = self.candidates.far_edge() else { return };
        let end = edge.gap_samples + self.join_samples(gap);
        let join = samples_in(JOIN_MS, self.rate_hz) as f32;
        for ((slot, guide), position) in block.iter_mut().zip(&self.guide).zip(now..) {
            let share = ease(end.saturating_sub(position) as f32 / join);
            *slot = share * *slot + (1.0 - share) * guide;
        }
    }

    fn join_samples(&self, gap: &Gap<'_>) -> usize {
        self.candidates.join_samples(gap)
    }

    fn observe(&mut self, audio: &[f32], continues: bool) {
        if self.adapts {
            self.adapter.observe(audio, continues, &mut self.analyser);
        }
    }

    fn reset(&mut self) {
        self.adapter.reset();
    }

    fn used_model(&self) -> bool {
        self.used_model
    }
}
