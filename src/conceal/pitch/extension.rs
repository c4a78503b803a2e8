//! Two ways to continue a waveform past one edge of a gap. Positions count samples away from that edge.

use crate::dsp::pitch::{Period, period_at_end, sample_at};
use crate::dsp::{burg, ease, lpc, peak, samples_in};

const FIT_MS: f32 = 60.0;
const BURG_ORDER_MS: f32 = 16.0;
/// Burg's extrapolation has faded out this far from the edge.
const BURG_REACH_MS: f32 = 70.0;
/// Above this rate one predictor serves several interleaved phases of the signal, which bounds its cost.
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
    phases: usize,
    /// A row for each phase: `lead / phases` source samples, then the extrapolation.
    extrapolated: Vec<f32>,
    extrapolated_columns: usize,
    limit: f32,
}

impl Extension {
    pub(super) fn new(rate_hz: u32) -> Self {
        let phases = ((rate_hz + BURG_RATE_HZ / 2) / BURG_RATE_HZ).max(1) as usize;
        let lead = samples_in(LEAD_MS, rate_hz).next_multiple_of(phases);
        Self {
            rate_hz,
            period: Period::default(),
            lead,
            repeated: vec![0.0; lead + samples_in(REPEAT_REACH_MS, rate_hz)],
            taps: Vec::with_capacity(samples_in(BURG_ORDER_MS, rate_hz) / phases),
            phases,
            extrapolated: vec![0.0; lead + samples_in(BURG_REACH_MS, rate_hz).next_multiple_of(phases)],
            extrapolated_columns: 0,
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

        let lead = &source[source.len() - self.lead..];
        let columns = self.extrapolated.len() / self.phases;
        for (phase, row) in self.extrapolated.chunks_exact_mut(columns).enumerate() {
            row.iter_mut().zip(lead[phase..].iter().step_by(self.phases)).for_each(|(slot, sample)| *slot = *sample);
        }
        self.extrapolated_columns = self.lead / self.phases;
        let count = (source.len() - start) / self.phases;
        for (slot, sample) in errors[..count].iter_mut().rev().zip(source.iter().rev().step_by(self.phases)) {
            *slot = *sample;
        }
        source[..count].copy_from_slice(&errors[..count]);
        self.taps.resize((samples_in(BURG_ORDER_MS, self.rate_hz) / self.phases).min(count * 3 / 5), 0.0);
        burg::fit(&mut source[..count], &mut errors[..count], &mut self.taps);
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
        let columns = self.extrapolated.len() / self.phases;
        let wanted = (self.lead + position).div_ceil(self.phases).clamp(self.extrapolated_columns, columns);
        for row in self.extrapolated.chunks_exact_mut(columns) {
            burg::extrapolate(&self.taps, &mut row[..wanted], self.extrapolated_columns, self.limit);
        }
        self.extrapolated_columns = wanted;
    }

    /// Burg's continuation, at a position short of the last `extrapolate_to`.
    #[inline]
    pub(super) fn extrapolated_at(&self, position: usize) -> f32 {
        let (index, length) = (self.lead + position, self.extrapolated.len());
        if index >= length {
            return 0.0;
        }
        let slot = match self.phases {
            1 => index,
            phases => index % phases * (length / phases) + index / phases,
        };
        self.extrapolated[slot] * ease((length - index) as f32 / self.lead as f32)
    }
}
