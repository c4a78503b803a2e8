//! The period of a signal.

use super::kernels::{correlate, dot, energy};
use super::vector::widened;
use super::{decimate, peak, samples_in};

pub(crate) const SHORTEST_PERIOD_MS: f32 = 2.5;
pub(crate) const LONGEST_PERIOD_MS: f32 = 17.5;
const TEMPLATE_MS: f32 = 12.0;
const SHORTEST_TEMPLATE_MS: f32 = 4.0;
/// The search runs at about this rate, and is refined at the signal's own.
pub(crate) const SEARCH_RATE_HZ: u32 = 8000;
/// Room for a template and the longest period at just under twice the search rate.
pub(crate) const SEARCH_SAMPLES: usize = 480;
/// The template's part of that.
const PADDING: usize = 192;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Period {
    pub(crate) samples: f32,
    /// The normalised correlation at that lag: 1 for an exactly periodic signal.
    pub(crate) similarity: f32,
}

/// The period with which the end of `signal` best repeats.
pub(crate) fn period_at_end(signal: &[f32], rate_hz: u32) -> Period {
    let step = (rate_hz / SEARCH_RATE_HZ).max(1) as usize;
    let coarse_rate_hz = rate_hz / step as u32;
    let wanted = samples_in(TEMPLATE_MS + LONGEST_PERIOD_MS, coarse_rate_hz).min(SEARCH_SAMPLES);
    let mut coarse = [0.0; SEARCH_SAMPLES];
    let coarse = &mut coarse[..wanted.min(signal.len() / step)];
    decimate(&signal[signal.len() - coarse.len() * step..], step, coarse);
    let Some(coarse_lag) = best_lag(coarse, coarse_rate_hz) else {
        return Period { samples: samples_in(10.0, rate_hz) as f32, similarity: 0.0 };
    };
    let template = samples_in(TEMPLATE_MS, rate_hz);
    let at = |lag: usize| {
        let length = template.min(signal.len().saturating_sub(lag));
        let end = signal.len().saturating_sub(lag);
        similarity(&signal[signal.len() - length..], &signal[end - length..end])
    };
    let nearby = (coarse_lag * step - step / 2..=coarse_lag * step + step / 2).map(|lag| (lag, at(lag)));
    let (lag, peak) = nearby.fold((0, f32::MIN), |best, next| if next.1 > best.1 { next } else { best });
    Period { samples: lag as f32 + peak_offset(at(lag - 1), peak, at(lag + 1)), similarity: peak.max(0.0) }
}

fn best_lag(signal: &[f32], rate_hz: u32) -> Option<usize> {
    let (end, template) = (signal.len(), samples_in(TEMPLATE_MS, rate_hz));
    let reach = end.saturating_sub(samples_in(SHORTEST_TEMPLATE_MS, rate_hz));
    let longest = samples_in(LONGEST_PERIOD_MS, rate_hz);
    let mut energy_before = [0.0; PADDING + SEARCH_SAMPLES + 1];
    let mut running = 0.0;
    for (slot, sample) in energy_before[PADDING + 1..].iter_mut().zip(signal) {
        running += sample * sample;
        *slot = running;
    }
    // Silence before the signal shortens the template for the lags that reach past its start.
    let (mut padded, mut scores) = ([0.0; PADDING + SEARCH_SAMPLES], [0.0; SEARCH_SAMPLES - PADDING]);
    padded[PADDING..][..end].copy_from_slice(signal);
    let (shortest, farthest) = (samples_in(SHORTEST_PERIOD_MS, rate_hz), longest.min(reach));
    // From the farthest lag to the shortest.
    let scores = &mut scores[..(farthest + 1).checked_sub(shortest)?];
    let (start, count) = (PADDING + end - template, scores.len());
    correlate(&padded[start..][..template], &padded[start - farthest..], scores);
    let [starts, ends] = [start, start + template].map(|at| &energy_before[at - farthest..][..count]);
    let (before_template, least_energy) = (energy_before[start], 1e-6 * running.powi(2) + 1e-20);
    let (per_length, per_lag) = (0.25 / template as f32, 0.1 / longest as f32);
    let mut before_lags = [0.0; SEARCH_SAMPLES - PADDING];
    let before_lags = &mut before_lags[..count];
    before_lags.copy_from_slice(&energy_before[PADDING + shortest..][..count]);
    before_lags.reverse();
    let best = widened(
        #[inline(always)]
        || {
            for k in 0..count {
                let lag = farthest as i32 - k as i32;
                let length = (template as i32).min(end as i32 - lag);
                let (recent, earlier) = (running - before_template.max(before_lags[k]), ends[k] - starts[k]);
                // Short overlaps match by chance, and a multiple of the period repeats older audio.
                let trust = (0.75 + per_length * length as f32) * (1.0 - per_lag * lag as f32);
                scores[k] = (trust * scores[k].max(0.0)).powi(2) / (recent * earlier + least_energy);
            }
            peak(scores)
        },
    );
    Some(farthest - scores.iter().rposition(|&score| score == best && best > 0.0)?)
}

/// The offset at which `template` is most like `signal`, and the similarity there. `scratch` has a slot an offset.
pub(crate) fn best_match(template: &[f32], signal: &[f32], scratch: &mut [f32]) -> (usize, f32) {
    correlate(template, &signal[..scratch.len() + template.len() - 1], scratch);
    let (template_energy, mut window_energy) = (energy(template), energy(&signal[..template.len()]));
    let mut best = (0, -1.0);
    for (offset, product) in scratch.iter().enumerate() {
        // The signed square, which spares a root for each offset.
        let score = product * product.abs() / (template_energy * window_energy.max(0.01 * template_energy) + 1e-20);
        if score > best.1 {
            best = (offset, score);
        }
        window_energy += signal.get(offset + template.len()).map_or(0.0, |x| x * x) - signal[offset].powi(2);
    }
    (best.0, best.1.abs().sqrt().copysign(best.1))
}

/// The normalised correlation of two equally long signals.
pub(crate) fn similarity(a: &[f32], b: &[f32]) -> f32 {
    dot(a, b) / (energy(a) * energy(b) + 1e-20).sqrt()
}

/// Where the parabola through three neighbouring values peaks, relative to the middle one.
pub(crate) fn peak_offset(before: f32, peak: f32, after: f32) -> f32 {
    let curvature = before - 2.0 * peak + after;
    if curvature < -1e-9 { (0.5 * (before - after) / curvature).clamp(-0.5, 0.5) } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_whole_cycles_of_a_harmonic_tone_at_every_rate() {
        for rate_hz in [8000, 11025, 16000, 44100, 48000] {
            for pitch_hz in [70.0, 123.0, 310.0] {
                let angle = |n: u32| std::f32::consts::TAU * pitch_hz * n as f32 / rate_hz as f32;
                let tone: Vec<f32> = (0..rate_hz / 20).map(|n| angle(n).sin() + (3.0 * angle(n)).cos()).collect();
                let period = period_at_end(&tone, rate_hz);
                // Any whole number of cycles repeats cleanly.
                let cycles = period.samples * pitch_hz / rate_hz as f32;
                assert!(cycles > 0.5 && (cycles - cycles.round()).abs() < 0.01, "{pitch_hz} {period:?}");
                assert!(period.similarity > 0.95);
            }
        }
    }
}
