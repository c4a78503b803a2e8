//! Gives new codecs to a buffer on a thread that may not allocate: another buffer makes them, and the two swap.

use super::JitterBuffer;
use super::payloads::Playable;
use crate::ConfigError;

/// The output of a buffer, and the rate and channel count of each of its tracks in order.
pub(crate) struct TrackList {
    output: (u32, usize),
    tracks: Vec<(u32, usize)>,
}

impl JitterBuffer {
    /// A bit for each payload type that has a meaning.
    pub(crate) fn mapped_types(&self) -> u128 {
        self.payloads.mapped_types()
    }

    pub(crate) fn track_list(&self) -> TrackList {
        TrackList { output: (self.sample_rate_hz(), self.channels()), tracks: self.renderer.track_kinds().collect() }
    }

    /// Makes all that this buffer's codecs need, with tracks numbered as those of the buffer that will take them.
    pub(crate) fn preallocate_after(&mut self, taker: &TrackList) -> Result<(), ConfigError> {
        if taker.output != (self.sample_rate_hz(), self.channels()) || self.renderer.track_kinds().next().is_some() {
            let fault = "new codecs need an unused buffer with the same rate and channels as the one that is playing";
            return Err(ConfigError::Invalid(fault.into()));
        }
        for &(rate_hz, channels) in &taker.tracks {
            self.renderer.prepare(&Playable { rate_hz, channels }, 0)?;
        }
        self.payloads.preallocate(&mut self.renderer);
        Ok(())
    }

    /// Takes the codecs of a buffer that has been through `preallocate_after`, and leaves it what is to be freed.
    pub(crate) fn swap_codecs(&mut self, maker: &mut Self) {
        self.renderer.take_tracks_from(&mut maker.renderer);
        let kept = self.payloads.swap_keeping_decoders(&mut maker.payloads);
        let changed = maker.payloads.mapped_types() & !kept;
        (0..128).filter(|number| changed >> number & 1 == 1).for_each(|number| self.withdraw(number));
    }
}
