//! Turns a gap into the spectra that the network mixes, and the features that it decides by.
//!
//! A frame is 30 ms: the block being made, and one on each side.

use super::bands::{ALL_BANDS, BANDS, Bands, PAIRS, PerBand};
use super::glide::Glide;
use crate::conceal::Gap;
use crate::conceal::pitch::{Candidate, Candidates};
use crate::damage::Damage;
use crate::dsp::fft::{Complex, Fft};
use crate::dsp::kernels::{energy, power};
use crate::dsp::pitch::Period;
use crate::dsp::vector::widened;
use crate::dsp::{ease, ramp, rough_ln, samples_in};

/// The four waveform candidates, then noise.
pub(super) const SOURCES: usize = 5;
pub(super) const BAND_FEATURES: usize = 18;
pub(super) const SCALAR_FEATURES: usize = 58 + DAMAGE_FEATURES;
/// The last scalars, which say how the audio beyond the gap is damaged.
pub(super) const DAMAGE_FEATURES: usize = 4;
/// Each band's features in turn, then the scalars.
pub(super) const FEATURES: usize = BANDS * BAND_FEATURES + SCALAR_FEATURES;

const CANDIDATES: [Candidate; 4] = [
    Candidate::RepeatedForward,
    Candidate::ExtrapolatedForward,
    Candidate::RepeatedBackward,
    Candidate::ExtrapolatedBackward,
];
/// Short spectra of the audio at each edge: their distance from it and their length, in ms.
const NEAR_VIEWS_MS: [(f32, f32); 5] = [(0.0, 8.0), (0.0, 20.0), (15.0, 20.0), (35.0, 30.0), (65.0, 30.0)];
const FAR_VIEWS_MS: [(f32, f32); 4] = [(0.0, 8.0), (0.0, 20.0), (15.0, 20.0), (35.0, 30.0)];
/// Whatever the network says, an edge's sound fades out between these distances from it, so that nothing babbles.
const FADE_MS: (f32, f32) = (200.0, 300.0);
/// Powers are measured against the talker's level, down to this share of it.
const POWER_FLOOR: f32 = 1e-6;

pub(super) struct Analysis {
    pub(super) rate_hz: u32,
    pub(super) block: usize,
    pub(super) candidates: Candidates,
    pub(super) fft: Fft,
    pub(super) bands: Bands,
    /// One row of bins for each source.
    pub(super) spectra: Vec<Complex>,
    pub(super) features: [f32; FEATURES],
    /// Room for one spectrum.
    pub(super) scratch: Vec<Complex>,
    pub(super) frame: Vec<f32>,
    window: Vec<f32>,
    window_energy: f32,
    near_views: [PerBand; NEAR_VIEWS_MS.len()],
    far_views: [PerBand; FAR_VIEWS_MS.len()],
    far_view_samples: usize,
    glide: Option<Glide>,
    random: fastrand::Rng,
}

/// How far the middle of the block is from each edge, in ms.
#[derive(Debug, Clone, Copy)]
pub(super) struct Distances {
    pub(super) near_ms: f32,
    /// Negative beyond the gap.
    pub(super) far_ms: Option<f32>,
}

impl Distances {
    pub(super) fn at(position: usize, gap: &Gap<'_>, rate_hz: u32) -> Self {
        let ms_per_sample = 1000.0 / rate_hz as f32;
        let far_ms = gap.beyond.map(|beyond| (beyond.gap_samples as f32 - position as f32) * ms_per_sample);
        Self { near_ms: position as f32 * ms_per_sample, far_ms }
    }

    pub(super) fn nearest_ms(self) -> f32 {
        self.near_ms.min(self.far_ms.unwrap_or(f32::MAX))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Near,
    Far,
}

fn reach(distance_ms: f32) -> f32 {
    ease((FADE_MS.1 - distance_ms) / (FADE_MS.1 - FADE_MS.0))
}

/// A decoder's figure, held between 0 and 1 even if it is not a number.
fn share(figure: f32) -> f32 {
    if figure > 0.0 { figure.min(1.0) } else { 0.0 }
}

impl Analysis {
    pub(super) fn new(rate_hz: u32) -> Self {
        let block = samples_in(10.0, rate_hz);
        let (length, fft) = (3 * block, Fft::new(3 * block));
        // Flat over the block and its overlap, so that no synthesis window is needed.
        let taper = |samples_in: usize| ease((samples_in as f32 + 0.5) / (0.75 * block as f32));
        let window: Vec<f32> = (0..length).map(|n| taper(n) * taper(length - 1 - n)).collect();
        Self {
            rate_hz,
            block,
            candidates: Candidates::new(rate_hz),
            bands: Bands::new(fft.bins(), rate_hz as f32 / length as f32),
            spectra: vec![Complex::ZERO; SOURCES * fft.bins()],
            features: [0.0; FEATURES],
            scratch: vec![Complex::ZERO; fft.bins()],
            fft,
            frame: vec![0.0; length],
            window_energy: energy(&window),
            window,
            near_views: [[0.0; ALL_BANDS]; _],
            far_views: [[0.0; ALL_BANDS]; _],
            far_view_samples: 0,
            glide: None,
            random: fastrand::Rng::with_seed(0),
        }
    }

    /// Fills `spectra` and `features` for the gap's next block. Returns false if both edges are out of reach.
    pub(super) fn update(&mut self, gap: &Gap<'_>) -> bool {
        let far_is_new = self.candidates.update(gap);
        if gap.elapsed_samples == 0 {
            self.near_views = NEAR_VIEWS_MS.map(|view| self.view(gap.history, Side::Near, view));
        }
        let far_audio = gap.beyond.map_or(&[][..], |beyond| beyond.audio);
        let viewed = std::mem::replace(&mut self.far_view_samples, far_audio.len());
        for (index, view) in FAR_VIEWS_MS.into_iter().enumerate() {
            let end = samples_in(view.0, self.rate_hz) + samples_in(view.1, self.rate_hz);
            if far_is_new || viewed.min(end) != far_audio.len().min(end) {
                self.far_views[index] = self.view(far_audio, Side::Far, view);
            }
        }
        if far_is_new || gap.beyond.is_none() {
            let sudden = gap.beyond.is_some() && self.candidates.notice_samples(gap) < self.block;
            self.glide = sudden.then(|| Glide::find(&mut self.candidates, gap, &mut self.frame));
        }
        let distances = Distances::at(gap.elapsed_samples + self.block / 2, gap, self.rate_hz);
        let reaches = [reach(distances.near_ms), distances.far_ms.map_or(0.0, reach)];
        if reaches == [0.0; 2] {
            return false;
        }

        let level = gap.speech_power.max(0.1 * power(gap.history)).max(0.1 * power(far_audio)).max(1e-9);
        let mut envelopes = [0.0; 12];
        let (bins, start) = (self.fft.bins(), gap.elapsed_samples as isize - self.block as isize);
        for (index, candidate) in CANDIDATES.into_iter().enumerate() {
            let is_past_gap = gap.beyond.is_some_and(|beyond| start >= beyond.gap_samples as isize);
            if candidate == Candidate::ExtrapolatedBackward && is_past_gap && self.glide.is_none() {
                // Both backward candidates are the received audio.
                self.spectra.copy_within((index - 1) * bins..index * bins, index * bins);
                envelopes.copy_within(3 * (index - 1)..3 * index, 3 * index);
                continue;
            }
            let spectrum = &mut self.spectra[index * bins..][..bins];
            if reaches[index / 2] == 0.0 {
                spectrum.fill(Complex::ZERO);
                continue;
            }
            // Beyond the gap both backward candidates are the received audio, so one of them can be the glide.
            if let Some(glide) = self.glide.filter(|_| candidate == Candidate::RepeatedBackward) {
                let plain = self.fft.spare_frame();
                self.candidates.write(Candidate::ExtrapolatedBackward, gap, start, plain);
                glide.apply(plain, start, &mut self.frame);
            } else {
                self.candidates.write(candidate, gap, start, &mut self.frame);
            }
            if reaches[index / 2] < 1.0 {
                self.frame.iter_mut().for_each(|sample| *sample *= reaches[index / 2]);
            }
            let halves = self.frame[self.block..].chunks(self.block / 2);
            envelopes[3 * index..][..3].iter_mut().zip(halves).for_each(|(slot, half)| *slot = power(half));
            // An extrapolation has ended by the time that most repairs do.
            if self.frame.iter().all(|&sample| sample == 0.0) {
                spectrum.fill(Complex::ZERO);
            } else {
                self.fft.forward(&self.frame, &self.window, spectrum);
            }
        }
        let noise_density = self.make_noise(distances, reaches);
        self.describe_bands(&noise_density, level);
        self.describe_gap(gap, distances, envelopes, level);
        true
    }

    /// The power density of a stretch of the audio on one side. It is zero if there is too little.
    fn view(&mut self, audio: &[f32], side: Side, (skip_ms, length_ms): (f32, f32)) -> PerBand {
        let skip = samples_in(skip_ms, self.rate_hz);
        let length = samples_in(length_ms, self.rate_hz).min(self.frame.len()).min(audio.len().saturating_sub(skip));
        if length < self.block / 5 {
            return [0.0; ALL_BANDS];
        }
        // The window leans towards the edge.
        let (window, step) = (&mut self.frame[..length], 1.0 / length as f32);
        let audio = if side == Side::Near { &audio[audio.len() - skip - length..] } else { &audio[skip..] };
        let (first, step) = if side == Side::Near { (1.0 - 0.5 * step, -step) } else { (0.5 * step, step) };
        widened(
            #[inline(always)]
            || {
                for slot in ramp(window, first, step) {
                    *slot = ease(*slot * (1.0 / 0.3)) * ease((1.0 - *slot) * (1.0 / 0.7));
                }
            },
        );
        let window = &self.frame[..length];
        self.fft.forward(audio, window, &mut self.scratch);
        let scale = self.density_scale() / energy(window);
        self.bands.power(&self.scratch).map(|power| power * scale)
    }

    /// Makes the density of a sound the same at every rate: white noise of power 1 at 16 kHz has density 1.
    fn density_scale(&self) -> f32 {
        16_000.0 / self.rate_hz as f32
    }

    /// Fills the last source with noise of the edges' colour, the nearer counting more. Returns its density.
    fn make_noise(&mut self, distances: Distances, reaches: [f32; 2]) -> PerBand {
        let far_share =
            distances.far_ms.map_or(0.0, |far_ms| distances.near_ms / (distances.near_ms + far_ms.max(0.0)));
        let weights = [(1.0 - 0.9 * far_share) * reaches[0].powi(2), far_share * reaches[1].powi(2)];
        let density: PerBand =
            std::array::from_fn(|band| weights[0] * self.near_views[1][band] + weights[1] * self.far_views[1][band]);
        // Each part of a bin is uniform with width one, so a bin's power is a sixth.
        let scale = 6.0 * self.frame.len() as f32 / self.density_scale();
        let mut draw = || {
            let parts: [i16; 4] = pulp::bytemuck::cast(self.random.u64(..));
            let [a, b, c, d] = parts.map(|part| f32::from(part) / 65536.0);
            [Complex::new(a, b), Complex::new(c, d)]
        };
        let (pairs, last) = self.scratch.as_chunks_mut();
        pairs.fill_with(&mut draw);
        last.fill_with(|| draw()[0]);
        let noise = &mut self.spectra[(SOURCES - 1) * self.scratch.len()..];
        self.bands.mix([&self.scratch], [&density.map(|density| (density * scale).sqrt())], noise);
        density
    }

    /// The spectrum of each source.
    pub(super) fn sources<const COUNT: usize>(spectra: &[Complex]) -> [&[Complex]; COUNT] {
        let bins = spectra.len() / SOURCES;
        std::array::from_fn(|source| &spectra[source * bins..][..bins])
    }

    fn describe_bands(&mut self, noise_density: &PerBand, level: f32) {
        let (scale, floor) = (self.density_scale() / self.window_energy, POWER_FLOOR * level);
        let mut products = self.bands.cross_powers(Self::sources(&self.spectra));
        products.as_flattened_mut().iter_mut().for_each(|product| *product *= scale);
        let (powers, crossed) = products.split_at(CANDIDATES.len());
        let densities = powers.iter().chain(&self.near_views).chain(&self.far_views);
        let mut rows = [[0.0; ALL_BANDS]; BAND_FEATURES];
        widened(
            #[inline(always)]
            || {
                let mut inverse = [0.0; ALL_BANDS];
                for band in 0..ALL_BANDS {
                    inverse[band] = 1.0 / (noise_density[band] + floor);
                    rows[0][band] = 1.0 - 0.2 * rough_ln(level * inverse[band]);
                }
                for (row, density) in rows[1..].iter_mut().zip(densities) {
                    for band in 0..ALL_BANDS {
                        row[band] = 0.5 * rough_ln((density[band] * inverse[band] + 0.003).clamp(0.003, 300.0));
                    }
                }
                for ((row, product), &(a, b)) in rows.iter_mut().rev().zip(crossed.iter().rev()).zip(PAIRS.iter().rev())
                {
                    for band in 0..ALL_BANDS {
                        row[band] = 1.5 * product[band] / ((powers[a][band] * powers[b][band]).abs().sqrt() + floor);
                    }
                }
            },
        );
        for (band, features) in self.features.as_chunks_mut::<BAND_FEATURES>().0[..BANDS].iter_mut().enumerate() {
            *features = std::array::from_fn(|feature| rows[feature][band]);
        }
        // Bands above half the sample rate say nothing, and zeros cost the network nothing.
        self.features[self.bands.heard().min(BANDS) * BAND_FEATURES..BANDS * BAND_FEATURES].fill(0.0);
    }

    fn describe_gap(&mut self, gap: &Gap<'_>, distances: Distances, envelopes: [f32; 12], level: f32) {
        let ms_per_sample = 1000.0 / self.rate_hz as f32;
        let closeness =
            |ms: f32| [8.0, 25.0, 90.0].map(|scale_ms: f32| 2.0 * (-ms.clamp(0.0, FADE_MS.1) / scale_ms).exp());
        let pitch = |period: Period| {
            [(period.samples * ms_per_sample / 7.0).ln(), 2.0 * period.similarity, 2.0 * period.similarity.powi(6)]
        };
        let loudness = |power: f32| 0.25 * rough_ln(power / level + POWER_FLOOR) + 0.7;
        let (near_period, far_period) = self.candidates.periods();
        let far_audio = gap.beyond.map_or(&[][..], |beyond| beyond.audio);
        let (half, flag) = (self.block / 2, |set: bool| f32::from(u8::from(set)));
        let mut near_halves = gap.history.rchunks(half).map(power);
        let mut far_halves = far_audio.chunks(half).map(power);
        let mut near_pairs = gap.history.rchunks(2 * self.block).skip(1).map(power);
        let mut far_pairs = far_audio.chunks(2 * self.block).skip(1).map(power);
        let situation = [
            flag(gap.beyond.is_some()),
            2.0 * flag(gap.beyond.is_some_and(|beyond| beyond.damaged)),
            flag(self.rate_hz < 12_000),
            distances.far_ms.map_or(0.0, |ms| (-ms / 20.0).max(0.0)),
            flag(distances.far_ms.is_some_and(|ms| ms < 0.0)),
            2.0 * (-(gap.intact_samples as f32) * ms_per_sample / 25.0).exp(),
            (far_audio.len() as f32 * ms_per_sample / 40.0).min(1.5),
            flag(gap.beyond.is_some()) * closeness(self.candidates.notice_samples(gap) as f32 * ms_per_sample)[1],
            2.0 * self.candidates.bridged_similarity().unwrap_or(0.0),
            self.glide.map_or(0.0, |glide| 2.0 * glide.similarity),
            self.glide.map_or(0.0, |glide| 8.0 * glide.bend()),
            loudness(power(gap.background)),
            loudness(power(gap.history)),
            far_period.map_or(0.0, |far| (4.0 * (far.samples / near_period.samples).ln().abs()).min(2.0)),
        ];
        let damage: [f32; DAMAGE_FEATURES] = match gap.beyond.map(|beyond| beyond.damage) {
            Some(Damage::BandLevels) => [2.0, 0.0, 0.0, 0.0],
            Some(Damage::PitchCycle { pitch_gain, trust }) => {
                [0.0, 1.0, 4.0 * share(pitch_gain) - 2.0, 3.0 * share(trust)]
            }
            _ => [0.0; _],
        };
        let scalars = (situation.into_iter())
            .chain(closeness(distances.near_ms))
            .chain(distances.far_ms.map_or([0.0; 3], closeness))
            .chain(pitch(near_period))
            .chain(far_period.map_or([0.0; 3], pitch))
            .chain(envelopes.map(loudness))
            .chain([(); 6].map(|()| loudness(near_halves.next().unwrap_or(0.0))))
            .chain([(); 4].map(|()| loudness(far_halves.next().unwrap_or(0.0))))
            .chain([(); 4].map(|()| loudness(near_pairs.next().unwrap_or(0.0))))
            .chain([(); 4].map(|()| loudness(far_pairs.next().unwrap_or(0.0))))
            .chain(self.candidates.trends().map(|trend| 400.0 * trend / ms_per_sample))
            .chain(damage);
        self.features[BANDS * BAND_FEATURES..].iter_mut().zip(scalars).for_each(|(slot, value)| *slot = value);
    }
}
