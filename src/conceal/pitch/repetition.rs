//! Continues a waveform past one edge of a gap by repeating its last period. Positions count samples from that edge.

use crate::dsp::ROUNDER;
use crate::dsp::interpolate::{sample_along, sample_at};
use crate::dsp::pitch::{Period, best_match, peak_offset, period_at_end};
use crate::dsp::{burg, ease, lpc, peak, ramp, samples_in};

/// Source audio kept before the edge: more than the longest period.
const LEAD_MS: f32 = 19.0;
/// Repetition has settled this far from the edge, and is looped from there on.
const SETTLED_MS: f32 = 30.0;
const ENVELOPE_ORDER: usize = 12;
/// The period is measured again this much earlier, over this long, to find its trend.
const TREND_BACK_MS: f32 = 9.0;
const TREND_TEMPLATE_MS: f32 = 12.0;
/// The earlier period is sought within this share of the later, and believed up to this share.
const TREND_SEARCH: f32 = 0.1;
const MAX_CHANGE: f32 = 0.04;
/// A trend is followed in part, for this long, and not at all unless the sound is about this periodic.
const TREND_SHARE: f32 = 0.7;
const TREND_HORIZON_MS: f32 = 20.0;
const TREND_SIMILARITY: (f32, f32) = (0.4, 0.7);

pub(super) struct Repetition {
    rate_hz: u32,
    pub(super) period: Period,
    /// How fast the pitch rises away from the edge, as a share of itself for each sample.
    pub(super) trend: f32,
    lead: usize,
    audio: Vec<f32>,
}

impl Repetition {
    pub(super) fn new(rate_hz: u32) -> Self {
        let lead = samples_in(LEAD_MS, rate_hz);
        let audio = vec![0.0; lead + samples_in(SETTLED_MS, rate_hz)];
        Self { rate_hz, period: Period::default(), trend: 0.0, lead, audio }
    }

    /// Learns from `source`, which ends at the edge and is silent before its `known` last samples.
    /// `scratch` holds 20 ms.
    pub(super) fn fit(&mut self, source: &[f32], known: usize, scratch: &mut [f32]) {
        let known = &source[source.len() - known..];
        self.period = period_at_end(known, self.rate_hz);
        self.trend = self.find_trend(known, scratch).unwrap_or(0.0);
        self.repeat(source, scratch);
    }

    fn find_trend(&self, known: &[f32], scratch: &mut [f32]) -> Option<f32> {
        let [back, length] = [TREND_BACK_MS, TREND_TEMPLATE_MS].map(|ms| samples_in(ms, self.rate_hz));
        let reach = (TREND_SEARCH * self.period.samples) as usize + 1;
        let (start, longest) = (known.len().checked_sub(back + length)?, self.period.samples as usize + reach);
        let (template, region) = (&known[start..][..length], &known[start.checked_sub(longest + 1)?..]);
        let (offset, similarity) = best_match(template, &region[1..], &mut scratch[..2 * reach + 1]);
        let beside = |offset: usize| crate::dsp::pitch::similarity(template, &region[offset..][..length]);
        let earlier = (longest - offset) as f32 - peak_offset(beside(offset), similarity, beside(offset + 2));
        let (doubtful, sure) = TREND_SIMILARITY;
        let trust = ease((similarity.min(self.period.similarity) - doubtful) / (sure - doubtful));
        Some(TREND_SHARE * trust * (earlier / self.period.samples - 1.0).clamp(-MAX_CHANGE, MAX_CHANGE) / back as f32)
    }

    /// Repeats the LPC residual. That equals repeating the waveform, plus the envelope filter's
    /// ringing from the difference between the last two periods, which is what hides the seam.
    fn repeat(&mut self, source: &[f32], scratch: &mut [f32]) {
        let (lead, step) = (&source[source.len() - self.lead..], 1.0 / self.lead as f32);
        let (windowed, limit) = (ramp(&mut scratch[..self.lead], 0.0, step), 1.25 * peak(lead));
        for (slot, sample) in windowed.iter_mut().zip(lead) {
            *slot = sample * ease(*slot * (1.0 / 0.7)) * ease((1.0 - *slot) * (1.0 / 0.3));
        }
        let (mut lags, mut envelope) = ([0.0; ENVELOPE_ORDER + 1], [0.0; ENVELOPE_ORDER]);
        lpc::autocorrelate(windowed, &mut lags);
        lags[0] *= 1.0001;
        lpc::levinson(&lags, &mut envelope);
        let (damping, mut factor) = (1.0 - 160.0 / self.rate_hz as f32, 1.0);
        for tap in &mut envelope {
            factor *= damping;
            *tap *= factor;
        }

        let period = self.period.samples;
        let ringing = &mut scratch[..ENVELOPE_ORDER + (self.lead / 2).next_multiple_of(burg::STEP)];
        for (slot, n) in ringing.iter_mut().zip(source.len() - ENVELOPE_ORDER..source.len()) {
            *slot = source[n] - sample_at(source, n as f32 - period);
        }
        burg::extrapolate(&envelope, ringing, ENVELOPE_ORDER, 2.0 * limit);
        self.audio[..self.lead].copy_from_slice(lead);
        // Interpolation reads two samples ahead, so a little less than a period can be made at once.
        let (run, length) = ((period as usize).saturating_sub(2).max(1), self.audio.len());
        for start in (self.lead..length).step_by(run) {
            let (made, rest) = self.audio[..length.min(start + run)].split_at_mut(start);
            sample_along(made, ramp(rest, start as f32 - period, 1.0));
            let seam = ringing.get(ENVELOPE_ORDER + start - self.lead..).unwrap_or_default();
            rest.iter_mut().zip(seam).for_each(|(slot, seam)| *slot = (*slot + seam).max(-limit).min(limit));
        }
    }

    /// How long before the edge the period was measured, and how far beyond it the pitch keeps its trend.
    fn trend_span(&self) -> (f32, f32) {
        let per_ms = self.rate_hz as f32 / 1000.0;
        (0.5 * (TREND_TEMPLATE_MS * per_ms + self.period.samples), TREND_HORIZON_MS * per_ms)
    }

    /// A function from distances to where to read the repetition there, which follows the pitch's trend.
    pub(super) fn course(&self) -> impl Fn(f32) -> f32 + use<> {
        let (trend, (age, horizon)) = (self.trend, self.trend_span());
        move |distance| {
            let rising = distance.max(0.0).min(horizon);
            distance + trend * (distance * (age + rising) - 0.5 * rising * rising)
        }
    }

    /// The slope of the course at a distance.
    pub(super) fn speed_at(&self, distance: f32) -> f32 {
        let (age, horizon) = self.trend_span();
        1.0 + self.trend * (age + distance.min(horizon))
    }

    /// Replaces each position, at any distance, by the repetition there. They must rise or fall steadily.
    pub(super) fn read(&self, positions: &mut [f32]) {
        let (lead, period, last) = (self.lead as f32, self.period.samples, (self.audio.len() - 3) as f32);
        positions.iter_mut().for_each(|position| *position += lead);
        if positions.first().into_iter().chain(positions.last()).any(|&index| index > last) {
            for index in positions.iter_mut() {
                // The sum rounds to a whole number of periods, and vectorises where `ceil` does not.
                let loops = ((*index - last) / period + 0.5).max(0.0) + ROUNDER - ROUNDER;
                *index -= loops * period;
            }
        }
        sample_along(&self.audio, positions);
    }
}
