//! The recent frames of what we sent, kept in step with the received stream.

use super::frames::{HOPS_PER_FRAME, TINY, Transform, magnitudes_of, tame};
use super::path::TAPS;
use super::signature::{LAGS, Signature, Signer};
use crate::dsp::fft::Complex;

/// How far, in hops, the sent audio may run ahead of the received.
const MAX_LEAD: i64 = 64;
/// Audio that comes this many hops late follows a pause in sending.
const PAUSE: i64 = 16;
/// A lead or lag of more than `SLACK` hops that lasts for `REVIEW_PERIOD` is clock drift or lost audio, not a burst.
const SLACK: i64 = 3;
const REVIEW_PERIOD: u32 = 32;
const CAPACITY: usize = LAGS + TAPS + MAX_LEAD as usize;

/// Frames are numbered on one line. `written` advances with the sent audio and `now` with the received.
pub(super) struct SentFrames {
    samples: Vec<f32>,
    filled: usize,
    spectrum: Vec<Complex>,
    signer: Signer,
    frames: Vec<Frame>,
    silent: Frame,
    written: i64,
    now: i64,
    /// The least and most by which `written` led `now` as audio was handed over, since the last review.
    leads: Option<(i64, i64)>,
    hops_since_review: u32,
    /// Hops by which `now` was moved, not yet reported.
    skipped: i64,
}

#[derive(Clone)]
pub(super) struct Frame {
    number: Option<i64>,
    pub(super) magnitudes: Vec<f32>,
    pub(super) signature: Signature,
}

impl SentFrames {
    pub(super) fn new(hop: usize, bins: usize) -> Self {
        let silent = Frame { number: None, magnitudes: vec![TINY; bins], signature: Signature::SILENT };
        Self {
            samples: vec![0.0; HOPS_PER_FRAME * hop],
            filled: (HOPS_PER_FRAME - 1) * hop,
            spectrum: vec![Complex::ZERO; bins],
            signer: Signer::new(),
            frames: vec![silent.clone(); CAPACITY],
            silent,
            written: 0,
            now: 0,
            leads: None,
            hops_since_review: 0,
            skipped: 0,
        }
    }

    pub(super) fn write(&mut self, mono: &[f32], transform: &mut Transform) {
        if mono.is_empty() {
            return;
        }
        if self.written < self.now - PAUSE {
            self.written = self.now;
            self.samples.fill(0.0);
        }
        let lead = self.written - self.now;
        self.leads = Some(self.leads.map_or((lead, lead), |(least, most)| (least.min(lead), most.max(lead))));
        for &sample in mono {
            self.samples[self.filled] = tame(sample);
            self.filled += 1;
            if self.filled == self.samples.len() {
                self.finish_frame(transform);
            }
        }
        self.skip((self.written - self.now - MAX_LEAD).max(0));
    }

    fn finish_frame(&mut self, transform: &mut Transform) {
        self.written += 1;
        let frame = &mut self.frames[slot(self.written)];
        transform.analyse(&self.samples, &mut self.spectrum);
        magnitudes_of(&self.spectrum, &mut frame.magnitudes);
        frame.signature = self.signer.next(&frame.magnitudes);
        frame.number = Some(self.written);
        let hop = self.samples.len() / HOPS_PER_FRAME;
        self.samples.copy_within(hop.., 0);
        self.filled -= hop;
    }

    /// Moves on by one received frame. Returns the hops by which every lag grew, if the streams were put back in step.
    pub(super) fn advance(&mut self) -> isize {
        self.now += 1;
        self.hops_since_review += 1;
        if self.hops_since_review == REVIEW_PERIOD {
            self.hops_since_review = 0;
            match self.leads.take() {
                Some((least, _)) if least > SLACK => self.skip(least),
                Some((_, most)) if most < -SLACK => self.skip(most),
                _ => {}
            }
        }
        std::mem::take(&mut self.skipped) as isize
    }

    fn skip(&mut self, hops: i64) {
        self.now += hops;
        self.skipped += hops;
        self.leads = self.leads.map(|(least, most)| (least - hops, most - hops));
    }

    /// The frame sent `lag` hops ago, or silence if there was none.
    pub(super) fn ago(&self, lag: isize) -> &Frame {
        let number = self.now - lag as i64;
        let frame = &self.frames[slot(number)];
        if frame.number == Some(number) { frame } else { &self.silent }
    }
}

fn slot(number: i64) -> usize {
    number.rem_euclid(CAPACITY as i64) as usize
}
