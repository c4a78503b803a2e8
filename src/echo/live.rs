//! The causal suppressor.

use std::fmt;
use std::time::Duration;

use super::finder::DelayFinder;
use super::frames::{HOPS_PER_FRAME, TINY, Transform, hop_length, magnitudes_of, tame};
use super::mask::Mask;
use super::path::{EARLY_TAPS, EchoPath};
use super::sent::SentFrames;
use super::signature::{LAGS, Signer};
use crate::ConfigError;
use crate::dsp::fft::Complex;
use crate::dsp::kernels::energy;

/// What an [`EchoSuppressor`] has found.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct EchoStats {
    /// The time from handing audio to `sent` until its echo reaches `process`, in steps of about 16 ms.
    /// `None` while no echo is detected.
    pub delay: Option<Duration>,
    /// How much quieter the received audio was made, over the last two seconds or so in which an echo was due.
    /// The far talker is kept, so this is lower in double talk. Zero while no echo is detected.
    pub suppression_db: f32,
}

/// Removes the echo of our own voice from the audio that we receive.
///
/// Hand [`sent`](Self::sent) all that goes to the far end, and pass all that comes back through
/// [`process`](Self::process), both at the rate given to `new` and at about the pace of real time. It finds a round
/// trip of up to a second by itself. Until it detects an echo, the audio is only delayed. Only `new` allocates.
///
/// ```
/// use rtp_playout::echo::EchoSuppressor;
///
/// let mut suppressor = EchoSuppressor::new(16_000, 1)?;
/// let (microphone, mut received) = ([0.0; 160], [0.0; 160]);
/// suppressor.sent(&microphone);
/// suppressor.process(&mut received);
/// assert_eq!(suppressor.stats().delay, None);
/// # Ok::<(), rtp_playout::ConfigError>(())
/// ```
pub struct EchoSuppressor {
    sample_rate_hz: u32,
    hop: usize,
    transform: Transform,
    channels: Vec<Channel>,
    /// Where the next sample goes: its channel, and its place in the hop.
    next_channel: usize,
    filled: usize,
    sent: SentFrames,
    signer: Signer,
    finder: DelayFinder,
    /// Samples of announced change in delay that don't yet make a hop.
    unshifted: isize,
    path: EchoPath,
    mask: Mask,
    spectra: Vec<Complex>,
    received: Vec<f32>,
    echo: Vec<f32>,
    gains: Vec<f32>,
    /// Running energy before and after the mask.
    energies: (f32, f32),
}

#[derive(Clone)]
struct Channel {
    /// The frame being filled. Its second hop is the one being played.
    input: Vec<f32>,
    /// The echo in the hop being played, then the part of the next hop's that is known.
    echo: Vec<f32>,
}

impl EchoSuppressor {
    /// A suppressor for received audio of this rate and channel count. All channels share one mask.
    ///
    /// # Errors
    /// If the rate is outside 8 to 96 kHz, or the channel count outside 1 to 64.
    pub fn new(sample_rate_hz: u32, channels: usize) -> Result<Self, ConfigError> {
        let hop = hop_length(sample_rate_hz, channels)?;
        let transform = Transform::low_delay(hop);
        let bins = transform.bins();
        Ok(Self {
            sample_rate_hz,
            hop,
            transform,
            channels: vec![Channel { input: vec![0.0; HOPS_PER_FRAME * hop], echo: vec![0.0; 2 * hop] }; channels],
            next_channel: 0,
            filled: 0,
            sent: SentFrames::new(hop, bins),
            signer: Signer::new(),
            finder: DelayFinder::new(),
            unshifted: 0,
            path: EchoPath::new(bins),
            mask: Mask::new(bins),
            spectra: vec![Complex::ZERO; channels * bins],
            received: vec![0.0; bins],
            echo: vec![0.0; bins],
            gains: vec![1.0; bins],
            energies: (TINY, TINY),
        })
    }

    /// Takes the next audio that goes to the far end, of any length, with full scale at 1.
    ///
    /// Calls need not alternate with `process`: they may run up to a second ahead, and may stop while muted.
    pub fn sent(&mut self, mono: &[f32]) {
        self.sent.write(mono, &mut self.transform);
    }

    /// Replaces received audio, of any length, with the audio of [`latency`](Self::latency) earlier, less its echo.
    pub fn process(&mut self, interleaved: &mut [f32]) {
        for sample in interleaved {
            let channel = &mut self.channels[self.next_channel];
            channel.input[(HOPS_PER_FRAME - 1) * self.hop + self.filled] = tame(*sample);
            *sample = channel.input[(HOPS_PER_FRAME - 3) * self.hop + self.filled] - channel.echo[self.filled];
            self.next_channel += 1;
            if self.next_channel == self.channels.len() {
                self.next_channel = 0;
                self.filled += 1;
                if self.filled == self.hop {
                    self.filled = 0;
                    self.finish_frame();
                }
            }
        }
    }

    /// The constant delay that `process` adds: at most 32 ms.
    pub fn latency(&self) -> Duration {
        self.duration_of(2)
    }

    /// The echo's delay and suppression as of now.
    pub fn stats(&self) -> EchoStats {
        if self.finder.confidence() == 0.0 {
            return EchoStats::default();
        }
        let (before, after) = self.energies;
        EchoStats { delay: Some(self.duration_of(self.finder.lag())), suppression_db: 10.0 * (before / after).log10() }
    }

    /// Announces that the received audio now plays `frames` later, or earlier if negative.
    pub(crate) fn delay_changed(&mut self, frames: isize) {
        let hop = self.hop as isize;
        // So large a leap is a new source or a jump in its timestamps, which says nothing of the round trip.
        if frames.unsigned_abs() >= LAGS * self.hop {
            return;
        }
        let hops = (self.unshifted + frames + hop / 2).div_euclid(hop);
        self.unshifted += frames - hops * hop;
        self.finder.shift(hops);
    }

    fn duration_of(&self, hops: usize) -> Duration {
        Duration::from_secs((hops * self.hop) as u64) / self.sample_rate_hz
    }

    fn finish_frame(&mut self) {
        let bins = self.received.len();
        for (channel, spectrum) in self.channels.iter_mut().zip(self.spectra.chunks_exact_mut(bins)) {
            self.transform.analyse(&channel.input, spectrum);
            channel.input.copy_within(self.hop.., 0);
            channel.echo.copy_within(self.hop.., 0);
            channel.echo[self.hop..].fill(0.0);
        }
        magnitudes_of(&self.spectra, &mut self.received);
        self.update_gains();
        if self.finder.confidence() == 0.0 {
            self.energies = (TINY, TINY);
            return;
        }
        self.measure();
        // Subtracting the echo, rather than resynthesising the rest, leaves audio without one exactly as it was.
        for (channel, spectrum) in self.channels.iter_mut().zip(self.spectra.chunks_exact_mut(bins)) {
            spectrum.iter_mut().zip(&self.gains).for_each(|(value, gain)| *value *= 1.0 - gain);
            channel.echo.iter_mut().zip(self.transform.synthesise(spectrum)).for_each(|(sum, part)| *sum += part);
        }
    }

    fn update_gains(&mut self) {
        self.finder.shift(self.sent.advance());
        let signature = self.signer.next(&self.received);
        let compare = |lag: usize| signature.compare(&self.sent.ago(lag as isize).signature);
        let (old_lag, was_unsure) = (self.finder.lag(), self.finder.confidence() == 0.0);
        self.finder.update(compare);
        let lag = self.finder.lag();
        // Fitting starts before detection, to be ready by then. A detected echo that moves keeps its room.
        if !self.finder.has_candidate() {
            return self.path.reset();
        }
        if was_unsure && lag.abs_diff(old_lag) > EARLY_TAPS {
            self.path.reset();
        }
        let sent = std::array::from_fn(|tap| &self.sent.ago((lag + tap) as isize - EARLY_TAPS as isize).magnitudes[..]);
        self.path.predict(&sent, &mut self.echo);
        self.mask.next(&self.received, &self.echo, &mut self.gains);
        self.path.learn(&sent, &self.echo, &self.received, compare(lag).trust());
        let confidence = self.finder.confidence();
        self.gains.iter_mut().for_each(|gain| *gain = 1.0 - confidence * (1.0 - *gain));
    }

    fn measure(&mut self) {
        let before = energy(&self.received);
        // An echo is due if the model puts it above about -60 dBFS.
        if energy(&self.echo) > 0.05 {
            let after: f32 = self.received.iter().zip(&self.gains).map(|(value, gain)| (value * gain).powi(2)).sum();
            self.energies = (0.992 * self.energies.0 + before + TINY, 0.992 * self.energies.1 + after + TINY);
        }
    }
}

impl fmt::Debug for EchoSuppressor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("EchoSuppressor").field("stats", &self.stats()).finish_non_exhaustive()
    }
}
