//! The paper's convolutive model of the echo's path, fitted recursively.

use super::frames::TINY;
use crate::dsp::kernels::{add_scaled, dot};

/// The length of each band's filter, in hops.
pub(super) const TAPS: usize = 16;
/// The taps that come before the delay found, as the frames overlap.
pub(super) const EARLY_TAPS: usize = 2;

/// A small room that returns all it is given, from which fitting starts.
pub(super) fn initial_tap(tap: usize) -> f32 {
    let after = tap as f32 - EARLY_TAPS as f32;
    0.3 * if after < 0.0 { 0.4_f32.powf(-after) } else { 0.6_f32.powf(after) }
}

pub(super) struct EchoPath {
    taps: Vec<Tap>,
    ratios: Vec<f32>,
    steps: Vec<f32>,
    seen: Vec<f32>,
    seen_total: f32,
    tmp: Vec<f32>,
}

struct Tap {
    shared: f32,
    bands: Vec<f32>,
}

impl EchoPath {
    pub(super) fn new(bins: usize) -> Self {
        let taps = (0..TAPS).map(|tap| Tap { shared: initial_tap(tap), bands: vec![1.0; bins] }).collect();
        Self {
            taps,
            ratios: vec![0.0; bins],
            steps: vec![0.0; bins],
            seen: vec![0.0; bins],
            seen_total: 0.0,
            tmp: vec![0.0; bins],
        }
    }

    pub(super) fn reset(&mut self) {
        for (index, tap) in self.taps.iter_mut().enumerate() {
            tap.shared = initial_tap(index);
            tap.bands.fill(1.0);
        }
        self.seen.fill(0.0);
        self.seen_total = 0.0;
    }

    pub(super) fn predict(&self, sent: &[&[f32]; TAPS], echo: &mut [f32]) {
        echo.fill(TINY);
        for (tap, sent) in self.taps.iter().zip(sent) {
            for ((echo, band), sent) in echo.iter_mut().zip(&tap.bands).zip(*sent) {
                *echo += tap.shared * band * sent;
            }
        }
    }

    pub(super) fn learn(&mut self, sent: &[&[f32]; TAPS], echo: &[f32], received: &[f32]) {
        let (clip, memory, eta, prior) = (1.5, 200.0, 2.0, 0.3);
        let n = echo.len();
        self.tmp.fill(0.0);
        for (tap, sent) in self.taps.iter().zip(sent) {
            add_scaled(&mut self.tmp, sent, tap.shared);
        }
        let norm = 1.0 / self.taps.iter().map(|t| t.shared).sum::<f32>();
        let mut total = 0.0;
        for f in 0..n {
            let a = self.tmp[f] * norm;
            total += a;
            self.ratios[f] = (received[f] / echo[f]).min(clip) - 1.0;
            self.seen[f] += a - (4.0 * a).min(self.seen[f] / memory);
            self.steps[f] = self.ratios[f] / (self.seen[f] + prior);
        }
        self.seen_total += total - (4.0 * total).min(self.seen_total / memory);
        let side = 0.5;
        for f in 0..n {
            self.tmp[f] =
                eta * (self.steps[f] + side * (self.steps[f.saturating_sub(1)] + self.steps[(f + 1).min(n - 1)]));
        }
        let (eta2, lim) = (3.0 / (self.seen_total + 100.0), 0.3);
        for (tap, sent) in self.taps.iter_mut().zip(sent) {
            tap.shared = (tap.shared * (1.0 + (eta2 * dot(&self.ratios, sent)).clamp(-lim, lim))).clamp(1e-4, 4.0);
            for ((band, step), sent) in tap.bands.iter_mut().zip(&self.tmp).zip(*sent) {
                *band = (*band * (1.0 + (step * sent).clamp(-lim, lim))).clamp(0.01, 30.0);
            }
        }
    }
}
