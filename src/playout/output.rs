//! Turns the player's steps into output of the user's rate, channel count and sample type.

use super::player::{Player, Scene};
use super::voice::Voice;
use crate::time::{frames_to_ns, ns_to_frames};

/// A type that audio can be pulled as: `f32` from -1 to 1, or `i16`.
pub trait Sample: Copy + sealed::FromUnit {}

impl Sample for f32 {}
impl Sample for i16 {}

pub(super) mod sealed {
    pub trait FromUnit {
        fn from_unit(value: f32) -> Self;
    }

    impl FromUnit for f32 {
        #[inline]
        fn from_unit(value: f32) -> Self {
            value.clamp(-1.0, 1.0)
        }
    }

    impl FromUnit for i16 {
        #[inline]
        fn from_unit(value: f32) -> Self {
            // Adding 1.5 × 2²³ leaves the rounded value in the low bits, and vectorises where a cast does not.
            ((value * 32768.0).clamp(-32768.0, 32767.0) + 12_582_912.0).to_bits() as i16
        }
    }
}

/// Writes some of `out`, which is at most 10 ms, and returns how many frames. That is none only after a change
/// of voice.
pub(super) fn render(player: &mut Option<Player>, scene: &mut Scene, out: &mut [f32]) -> usize {
    let (rate_hz, channels) = (scene.formats.recipe.output_rate_hz, scene.formats.recipe.output_channels);
    let mut frames = out.len() / channels;
    let player = match player {
        Some(player) => player,
        None => match Player::start(scene, frames_to_ns(1, 2 * rate_hz)) {
            Ok(started) => player.insert(started),
            Err(wait_ns) => {
                out.fill(0.0);
                return wait_ns.map_or(frames, |ns| ns_to_frames(ns, rate_hz).clamp(1, frames));
            }
        },
    };
    let index = player.voice;
    let input_samples = |voice: &Voice, frames| {
        voice.channels() * voice.resampler.as_ref().map_or(frames, |resampler| resampler.input_frames_needed(frames))
    };
    let voice = &scene.formats.voices[index];
    // Without a resampler, what is ready goes out before more is made, so that it is made as late as possible.
    let wanted = if voice.resampler.is_some() { input_samples(voice, frames) } else { 1 };
    scene.play_ns += frames_to_ns(voice.ready.len() / voice.channels(), voice.rate_hz);
    while scene.formats.voices[index].ready.len() < wanted && player.voice == index {
        scene.play_ns += player.step(scene);
    }

    let voice = &mut scene.formats.voices[index];
    while frames > 0 && input_samples(voice, frames) > voice.ready.len() {
        frames -= 1;
    }
    let (taken, lanes) = (input_samples(voice, frames), voice.channels());
    let made = &mut out[..frames * lanes];
    match &mut voice.resampler {
        Some(resampler) => resampler.process(&voice.ready[..taken], made),
        None => made.copy_from_slice(&voice.ready[..taken]),
    }
    voice.ready.drain(..taken);
    if lanes < channels {
        (0..2 * frames).rev().for_each(|index| out[index] = out[index / 2]);
    }
    frames
}
