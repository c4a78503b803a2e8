//! Echo suppression for whole recordings, which can look ahead and iterate.

mod coherent;
mod fit;
mod track;

use std::ops::Range;
use std::time::Duration;

use super::frames::{HOPS_PER_FRAME, TINY, Transform, hop_length, magnitudes_of, tame};
use super::mask::Mask;
use super::path::{EARLY_TAPS, TAPS};
use super::signature::Signer;
use crate::ConfigError;
use crate::dsp::fft::Complex;
use crate::dsp::kernels::add_scaled;
use fit::BandFitter;
use track::{Span, Tracker};

/// The most frames fitted at once: 16 s, less the filter's length so that the transforms are of 1024 points.
const BLOCK_FRAMES: usize = 1024 - TAPS;

/// A recording less its echo.
#[derive(Debug)]
pub struct Cleaned {
    /// Interleaved, and aligned with what was received.
    pub samples: Vec<f32>,
    /// The delay that the echo had for longest, if there was one.
    pub delay: Option<Duration>,
}

/// Removes the echo of `sent` (mono) from `received` (interleaved). `progress` is told the fraction done.
pub fn suppress_offline(
    sent: &[f32],
    received: &[f32],
    sample_rate_hz: u32,
    channels: usize,
    mut progress: impl FnMut(f32),
) -> Result<Cleaned, ConfigError> {
    /// The share of the work that finding the delay takes.
    const SURVEY: f32 = 0.1;
    let hop = hop_length(sample_rate_hz, channels)?;
    let mut call = Call { sent, received, channels, hop, transform: Transform::symmetric(hop) };
    let frames = (received.len() / channels).div_ceil(hop) + HOPS_PER_FRAME - 1;
    let (spans, typical) = call.survey(frames, |frame| progress(SURVEY * frame as f32 / frames as f32));
    let mut samples: Vec<f32> = received.iter().copied().map(tame).collect();
    for span in &spans {
        let (start, length) = (span.frames.start, span.frames.len());
        let blocks = length.div_ceil(BLOCK_FRAMES);
        for block in 0..blocks {
            let block = start + block * length / blocks..start + (block + 1) * length / blocks;
            call.clean_block(block.clone(), span.lag, &typical, &mut samples);
            progress(SURVEY + (1.0 - SURVEY) * block.end as f32 / frames as f32);
        }
    }
    let longest = spans.iter().max_by_key(|span| span.frames.len());
    Ok(Cleaned { samples, delay: longest.map(|span| Duration::from_secs((span.lag * hop) as u64) / sample_rate_hz) })
}

struct Call<'a> {
    sent: &'a [f32],
    received: &'a [f32],
    channels: usize,
    hop: usize,
    transform: Transform,
}

impl Call<'_> {
    /// The stretches that have an echo, and each band's mean magnitude in the sent audio.
    fn survey(&mut self, frames: usize, mut progress: impl FnMut(usize)) -> (Vec<Span>, Vec<f32>) {
        let (mut tracker, mut signers) = (Tracker::new(), (Signer::new(), Signer::new()));
        let mut typical = vec![0.0; self.transform.bins()];
        for frame in 0..frames {
            let sent = self.spectra(self.sent, 1, frame as isize);
            let received = self.spectra(self.received, self.channels, frame as isize);
            let (sent, received) = (self.magnitudes(&sent), self.magnitudes(&received));
            tracker.push(signers.0.next(&sent), &signers.1.next(&received));
            add_scaled(&mut typical, &sent, 1.0 / frames as f32);
            progress(frame);
        }
        (tracker.finish(), typical)
    }

    /// Subtracts from `output` the echo in these frames, which comes `lag` hops late.
    fn clean_block(&mut self, block: Range<usize>, lag: usize, typical: &[f32], output: &mut [f32]) {
        let block = block.start as isize..block.end as isize;
        // Row `t + TAPS - 1 - k` of `sent` is what tap `k` contributes to row `t` of `received`.
        let shift = lag as isize - EARLY_TAPS as isize;
        let sent_frames = block.start - shift - (TAPS as isize - 1)..block.end - shift;
        let sent: Vec<_> = sent_frames.map(|frame| self.spectra(self.sent, 1, frame)).collect();
        let received: Vec<_> = block.clone().map(|frame| self.spectra(self.received, self.channels, frame)).collect();
        let (rest, echo) = self.separate(&sent, &received, typical);
        let magnitudes: Vec<_> = rest.iter().map(|spectra| self.magnitudes(spectra)).collect();
        let gains = two_sided_gains(&magnitudes, &echo);
        for (((frame, mut removed), rest), gains) in block.zip(received).zip(rest).zip(gains) {
            for ((removed, rest), gain) in removed.iter_mut().zip(rest).zip(gains.iter().cycle()) {
                *removed -= rest * gain;
            }
            let start = self.start_of(frame);
            for (channel, spectrum) in removed.chunks_exact_mut(gains.len()).enumerate() {
                for (time, echo) in (start..).zip(self.transform.synthesise(spectrum)) {
                    if let Some(sample) = index_of(time, self.channels, channel).and_then(|at| output.get_mut(at)) {
                        *sample -= echo;
                    }
                }
            }
        }
    }

    /// The received spectra less the part of the echo that kept its phase, and the magnitudes of the echo left in them.
    fn separate(
        &self,
        sent: &[Vec<Complex>],
        received: &[Vec<Complex>],
        typical: &[f32],
    ) -> (Vec<Vec<Complex>>, Vec<Vec<f32>>) {
        let bins = self.transform.bins();
        let column = |rows: &[Vec<Complex>], index: usize| rows.iter().map(|row| row[index]).collect::<Vec<_>>();
        let (mut rest, mut echo) = (received.to_vec(), vec![vec![TINY; bins]; received.len()]);
        let mut fitter = BandFitter::new(self.trust(sent, received));
        let (mut sent_magnitudes, mut magnitudes) = (vec![0.0; sent.len()], vec![0.0; received.len()]);
        for (bin, &typical) in typical.iter().enumerate() {
            let sent = column(sent, bin);
            let band: Vec<_> = (0..self.channels).flat_map(|channel| column(received, channel * bins + bin)).collect();
            magnitudes_of(&sent, &mut sent_magnitudes);
            magnitudes_of(&band, &mut magnitudes);
            let whole_echo = fitter.fit(&sent_magnitudes, &magnitudes, typical);
            let band_rest = coherent::cancel(&sent, &band, &magnitudes, &whole_echo);
            magnitudes_of(&band_rest, &mut magnitudes);
            let band_echo = fitter.fit(&sent_magnitudes, &magnitudes, typical);
            echo.iter_mut().zip(band_echo).for_each(|(row, value)| row[bin] = value);
            for (channel, values) in band_rest.chunks_exact(received.len()).enumerate() {
                rest.iter_mut().zip(values).for_each(|(row, &value)| row[channel * bins + bin] = value);
            }
        }
        // Where the far end was muted there is nothing to cancel, and subtracting would put an echo in.
        let energy = |row: &[Complex]| row.iter().map(Complex::norm_sqr).sum::<f32>();
        for (rest, received) in rest.iter_mut().zip(received) {
            if energy(rest) > 2.0 * energy(received) {
                rest.copy_from_slice(received);
            }
        }
        (rest, echo)
    }

    fn trust(&self, sent: &[Vec<Complex>], received: &[Vec<Complex>]) -> Vec<f32> {
        let mut signers = (Signer::new(), Signer::new());
        let sent = sent.iter().map(|row| signers.0.next(&self.magnitudes(row))).skip(TAPS - 1 - EARLY_TAPS);
        sent.zip(received).map(|(sent, row)| signers.1.next(&self.magnitudes(row)).compare(&sent).trust()).collect()
    }

    fn start_of(&self, frame: isize) -> isize {
        (frame + 1 - HOPS_PER_FRAME as isize) * self.hop as isize
    }

    /// A frame's spectrum for one channel after another. Outside the recording is silence.
    fn spectra(&mut self, audio: &[f32], channels: usize, frame: isize) -> Vec<Complex> {
        let (start, bins) = (self.start_of(frame), self.transform.bins());
        let mut spectra = vec![Complex::ZERO; channels * bins];
        for (channel, spectrum) in spectra.chunks_exact_mut(bins).enumerate() {
            let sample =
                |time| index_of(time, channels, channel).and_then(|at| audio.get(at)).map_or(0.0, |&s| tame(s));
            let samples: Vec<f32> = (start..).take(HOPS_PER_FRAME * self.hop).map(sample).collect();
            self.transform.analyse(&samples, spectrum);
        }
        spectra
    }

    fn magnitudes(&self, spectra: &[Complex]) -> Vec<f32> {
        let mut magnitudes = vec![0.0; self.transform.bins()];
        magnitudes_of(spectra, &mut magnitudes);
        magnitudes
    }
}

fn index_of(time: isize, channels: usize, channel: usize) -> Option<usize> {
    usize::try_from(time).ok().map(|time| time * channels + channel)
}

/// The mean of the mask run forwards and backwards in time.
fn two_sided_gains(received: &[Vec<f32>], echo: &[Vec<f32>]) -> Vec<Vec<f32>> {
    let bins = received.first().map_or(0, Vec::len);
    let (mut forwards, mut backwards) = (Mask::new(bins), Mask::new(bins));
    let (mut means, mut gains) = (vec![vec![0.0; bins]; received.len()], vec![0.0; bins]);
    for (early, late) in (0..received.len()).zip((0..received.len()).rev()) {
        for (mask, frame) in [(&mut forwards, early), (&mut backwards, late)] {
            mask.next(&received[frame], &echo[frame], &mut gains);
            add_scaled(&mut means[frame], &gains, 0.5);
        }
    }
    means
}
