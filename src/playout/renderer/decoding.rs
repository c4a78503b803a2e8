//! Runs the decoders: on packets and repairs, on trial, and over the audio that they have missed.

use super::Stage;
use crate::codec::{Damage, NextPayload};
use crate::playout::scheduler::{CatchUp, Outcome};
use crate::store::{Content, Entry, Store};
use crate::time::Span;

/// A decoder's own concealment has died away by then, so running it longer changes little.
const LONGEST_CATCH_UP: Span = Span::ms(80);

impl Stage<'_> {
    /// Queues an entry's audio, less the first `overrun` of it.
    pub(super) fn decode_to_play(
        &mut self,
        entry: &Entry,
        payload: &[u8],
        catch_up: Option<&CatchUp>,
        overrun: Span,
    ) -> Outcome {
        let rate_hz = self.track.rate_hz;
        let queued = Span::of_frames(self.track.queued_frames(), rate_hz);
        catch_up.inspect(|catch_up| self.catch_up(entry, payload, catch_up));
        if !self.decode(entry, payload) {
            return Outcome::Undecodable(*entry);
        }
        if let Some(decoder) = catch_up.and_then(|_| self.payloads.decoder(entry.payload_type)) {
            self.track.damage = decoder.damage();
        }
        let stood_alone = catch_up.is_some() && self.track.damage == Damage::Negligible;
        let mut trimmed = Span::ZERO;
        if overrun > Span::ZERO {
            let frames = overrun.frames(rate_hz).min(entry.frames as usize);
            self.track.drop_queued(frames);
            trimmed = Span::of_frames(frames, rate_hz);
        }
        Outcome::Decoded { entry: *entry, queued, trimmed, stood_alone }
    }

    /// Decodes an entry only for what that does to the decoder. Returns whether it could.
    pub(super) fn decode_for_state(&mut self, entry: &Entry, payload: &[u8], catch_up: &CatchUp) -> bool {
        self.catch_up(entry, payload, catch_up);
        let was_decoded = self.decode(entry, payload);
        self.track.drop_queued(usize::MAX);
        was_decoded
    }

    /// Queues as much of the unbroken audio at the front of the store as stateless decoders can decode on trial.
    pub(super) fn peek(&mut self, store: &Store) {
        let mut last: Option<&Entry> = None;
        for (entry, payload) in (0..).map_while(|index| store.get(index)) {
            let follows_on = last.replace(entry).is_none_or(|last| last.adjoins(entry));
            if !follows_on || entry.is_stateful || entry.track != self.id || !self.decode(entry, payload) {
                break;
            }
        }
    }

    fn decode(&mut self, entry: &Entry, payload: &[u8]) -> bool {
        let Some(decoder) = self.payloads.decoder(entry.payload_type) else { return false };
        let (frames, channels) = (entry.frames as usize, decoder.channels());
        let Some(pcm) = self.pcm.get_mut(..frames * channels).filter(|_| frames <= self.track.room_frames()) else {
            return false;
        };
        let result =
            if entry.content == Content::Fec { decoder.recover(payload, pcm) } else { decoder.decode(payload, pcm) };
        result.inspect(|()| self.track.append(pcm, channels)).is_ok()
    }

    /// Brings the decoder's state up to `next`: by resuming if it can, or else by its own concealment.
    fn catch_up(&mut self, next: &Entry, payload: &[u8], how: &CatchUp) {
        let Some(decoder) = self.payloads.decoder(next.payload_type) else { return };
        let (rate_hz, is_fec) = (self.track.rate_hz, next.content == Content::Fec);
        let gap_frames = how.missed.frames(rate_hz);
        if gap_frames > 0 && decoder.resume(NextPayload { payload, distance_frames: gap_frames }) {
            return;
        }
        let mut distance_frames = how.missed.min(LONGEST_CATCH_UP).frames(rate_hz);
        while distance_frames > 0 {
            let frames = distance_frames.min(2 * self.track.block_frames);
            let Some(pcm) = self.pcm.get_mut(..frames * decoder.channels()) else { return };
            decoder.conceal((!is_fec).then_some(NextPayload { payload, distance_frames }), pcm);
            distance_frames -= frames;
        }
    }
}
