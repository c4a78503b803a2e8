//! Concealment of any length, from a codec that only conceals whole frames.

use std::ops::Range;

/// The end of a concealed frame that has not been asked for yet.
pub(super) struct Carry {
    frame: Box<[f32]>,
    unread: Range<usize>,
}

impl Carry {
    pub(super) fn new(max_frame_samples: usize) -> Self {
        Self { frame: vec![0.0; max_frame_samples].into(), unread: 0..0 }
    }

    /// Fills `pcm`. `conceal_frame` is told where in `pcm` its frame starts, and says how many samples it wrote.
    pub(super) fn fill(&mut self, pcm: &mut [f32], mut conceal_frame: impl FnMut(usize, &mut [f32]) -> usize) {
        let mut filled = 0;
        while filled < pcm.len() {
            if self.unread.is_empty() {
                self.unread = 0..conceal_frame(filled, &mut self.frame);
            }
            let count = self.unread.len().min(pcm.len() - filled);
            pcm[filled..][..count].copy_from_slice(&self.frame[self.unread.start..][..count]);
            self.unread.start += count;
            filled += count;
        }
    }

    /// Fades from what is left into freshly decoded audio, which follows on from the frame's end instead.
    pub(super) fn join(&mut self, decoded: &mut [f32]) {
        if self.unread.is_empty() {
            return;
        }
        let length = self.unread.len().min(decoded.len()).min(self.frame.len() / 4);
        for (index, (sample, left)) in decoded.iter_mut().zip(&self.frame[self.unread.start..][..length]).enumerate() {
            // Rounding can take a fade's last sample just past full scale.
            *sample = (left + (*sample - left) * (index + 1) as f32 / length as f32).clamp(-1.0, 1.0);
        }
        self.clear();
    }

    pub(super) fn clear(&mut self) {
        self.unread = 0..0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_come_out_whole_however_they_are_asked_for() {
        let (mut carry, mut count, mut pcm) = (Carry::new(8), 0.0, [0.0; 40]);
        for block in pcm.chunks_mut(3) {
            carry.fill(block, |_, frame| {
                frame.fill_with(|| (count += 1.0, count).1);
                frame.len()
            });
        }
        assert_eq!(pcm, std::array::from_fn(|index| index as f32 + 1.0));
    }

    #[test]
    fn a_frame_cut_short_fades_into_the_next() {
        let (mut carry, mut decoded) = (Carry::new(16), [0.0; 5]);
        carry.fill(&mut [0.0; 8], |_, frame| (frame.fill(1.0), frame.len()).1);
        carry.join(&mut decoded);
        assert_eq!(decoded, [0.75, 0.5, 0.25, 0.0, 0.0]);
    }

    #[test]
    fn a_fade_into_full_scale_does_not_pass_it() {
        for length in 1..=240 {
            for left in (-50..=50).map(|step| step as f32 / 51.0) {
                let (mut carry, mut decoded) = (Carry::new(4 * length), vec![1.0; length]);
                carry.fill(&mut [0.0], |_, frame| (frame.fill(left), frame.len()).1);
                carry.join(&mut decoded);
                assert!(crate::dsp::peak(&decoded) <= 1.0, "from {left}, over {length}");
            }
        }
    }
}
