//! Two ways to continue a waveform past one edge of a gap. Positions count samples away from that edge.

use crate::dsp::pitch::{Period, period_at_end, sample_at};
use crate::dsp::{burg, ease, lpc, peak, samples_in};

const FIT_MS: f32 = 60.0;
const BURG_ORDER_MS: f32 = 16.0;
/// Burg's extrapolation has faded out this far from the edge.
const BURG_REACH_MS: f32 = 70.0;
/// Burg's method costs the square of the rate, so audio well above this one is decimated for it.
const BURG_RATE_HZ: u32 = 16000;
/// Source audio kept before the edge: more than the longest period.
const LEAD_MS: f32 = 19.0;
/// Repetition has settled this far from the edge, and is looped from there on.
const REPEAT_REACH_MS: f32 = 36.0;
const ENVELOPE_ORDER: usize = 12;

/// Scratch space for fitting, shared by both edges.
pub(super) struct Workspace {
    source: Vec<f32>,
    errors: Vec<f32>,
}

impl Workspace {
    pub(super) fn new(rate_hz: u32) -> Self {
        let length = samples_in(FIT_MS, rate_hz);
        Self { source: vec![0.0; length], errors: vec![0.0; length] }
    }
}

pub(super) struct Extension {
    rate_hz: u32,
    pub(super) period: Period,
    lead: usize,
    repeated: Vec<f32>,
    /// The predictor, oldest sample first.
    taps: Vec<f32>,
    decimation: usize,
    /// `lead / decimation` decimated source samples, then the extrapolation.
    extrapolated: Vec<f32>,
    extrapolated_end: usize,
    limit: f32,
}

impl Extension {
    pub(super) fn new(rate_hz: u32) -> Self {
        let decimation = ((rate_hz + BURG_RATE_HZ / 2) / BURG_RATE_HZ).max(1) as usize;
        let lead = samples_in(LEAD_MS, rate_hz).next_multiple_of(decimation);
        Self {
            rate_hz,
            period: Period::default(),
            lead,
            repeated: vec![0.0; lead + samples_in(REPEAT_REACH_MS, rate_hz)],
            taps: Vec::with_capacity(samples_in(BURG_ORDER_MS, rate_hz) / decimation),
            decimation,
            extrapolated: vec![0.0; (lead + samples_in(BURG_REACH_MS, rate_hz)) / decimation],
            extrapolated_end: 0,
            limit: 0.0,
        }
    }

    /// Learns from audio given from the edge outwards.
    pub(super) fn fit<'a>(&mut self, from_edge: impl ExactSizeIterator<Item = &'a f32>, workspace: &mut Workspace) {
        let Workspace { source, errors } = workspace;
        let start = source.len().saturating_sub(from_edge.len());
        source[..start].fill(0.0);
        source.iter_mut().rev().zip(from_edge).for_each(|(slot, sample)| *slot = *sample);
        self.period = period_at_end(&source[start..], self.rate_hz);
        self.limit = 1.25 * peak(&source[source.len() / 2..]);
        self.repeat(source, errors);

        let (count, lead) = ((source.len() - start) / self.decimation, self.lead / self.decimation);
        for (slot, group) in errors.iter_mut().rev().zip(source.rchunks_exact(self.decimation)) {
            *slot = group.iter().sum::<f32>() / self.decimation as f32;
        }
        self.extrapolated[..lead].copy_from_slice(&errors[errors.len() - lead..]);
        self.extrapolated_end = lead;
        let first = errors.len() - count;
        let errors = &mut errors[first..];
        source[..count].copy_from_slice(errors);
        self.taps.resize((samples_in(BURG_ORDER_MS, self.rate_hz) / self.decimation).min(count * 3 / 5), 0.0);
        burg::fit(&mut source[..count], errors, &mut self.taps);
        self.taps.reverse();
    }

    /// Repeats the LPC residual. That equals repeating the waveform, plus the envelope filter's
    /// ringing from the difference between the last two periods, which is what hides the seam.
    fn repeat(&mut self, source: &[f32], scratch: &mut [f32]) {
        let lead = &source[source.len() - self.lead..];
        for (n, (slot, sample)) in scratch.iter_mut().zip(lead).enumerate() {
            let progress = n as f32 / self.lead as f32;
            *slot = sample * ease(progress / 0.7) * ease((1.0 - progress) / 0.3);
        }
        let (mut lags, mut envelope) = ([0.0; ENVELOPE_ORDER + 1], [0.0; ENVELOPE_ORDER]);
        lpc::autocorrelate(&scratch[..self.lead], &mut lags);
        lags[0] *= 1.0001;
        lpc::levinson(&lags, &mut envelope);
        let damping = 1.0 - 160.0 / self.rate_hz as f32;
        envelope.iter_mut().zip(1..).for_each(|(tap, lag)| *tap *= damping.powi(lag));

        let period = self.period.samples;
        let ringing = &mut scratch[..ENVELOPE_ORDER + self.lead / 2];
        for (slot, n) in ringing.iter_mut().zip(source.len() - ENVELOPE_ORDER..source.len()) {
            *slot = source[n] - sample_at(source, n as f32 - period);
        }
        envelope.reverse();
        burg::extrapolate(&envelope, ringing, ENVELOPE_ORDER, 2.0 * self.limit);
        self.repeated[..self.lead].copy_from_slice(lead);
        for n in self.lead..self.repeated.len() {
            let seam = ringing.get(ENVELOPE_ORDER + n - self.lead).unwrap_or(&0.0);
            self.repeated[n] = (sample_at(&self.repeated, n as f32 - period) + seam).clamp(-self.limit, self.limit);
        }
    }

    /// The periodic continuation, at any distance.
    #[inline]
    pub(super) fn repeated_at(&self, position: f32) -> f32 {
        let index = position + self.lead as f32;
        let excess = index - (self.repeated.len() - 3) as f32;
        let loops = if excess > 0.0 { (excess / self.period.samples) as u32 + 1 } else { 0 };
        sample_at(&self.repeated, index - loops as f32 * self.period.samples)
    }

    /// Runs Burg's extrapolation at least this far.
    pub(super) fn extrapolate_to(&mut self, position: usize) {
        let wanted =
            ((self.lead + position) / self.decimation + 3).clamp(self.extrapolated_end, self.extrapolated.len());
        burg::extrapolate(&self.taps, &mut self.extrapolated[..wanted], self.extrapolated_end, self.limit);
        self.extrapolated_end = wanted;
    }

    /// Burg's continuation, at a position short of the last `extrapolate_to`.
    #[inline]
    pub(super) fn extrapolated_at(&self, position: usize) -> f32 {
        let (index, length) = (self.lead + position, self.extrapolated.len() * self.decimation);
        if index >= length {
            return 0.0;
        }
        let sample = match self.decimation {
            1 => self.extrapolated[index],
            step => sample_at(&self.extrapolated, (index as f32 + 0.5) / step as f32 - 0.5),
        };
        sample * ease((length - index) as f32 / self.lead as f32)
    }
}
