//! Synthetic talkers and rooms.

use std::f32::consts::TAU;

/// Syllables of random length, pitch and formant, with short pauses. No two seeds say the same.
pub(crate) fn talker(seed: u64, seconds: usize, rate_hz: u32) -> Vec<f32> {
    let (mut random, rate) = (fastrand::Rng::with_seed(seed), rate_hz as f32);
    let mut audio = Vec::new();
    while audio.len() < seconds * rate_hz as usize {
        let length = ((0.1 + 0.2 * random.f32()) * rate) as usize;
        let (pitch_hz, glide, formant_hz) = (90.0 + 150.0 * random.f32(), random.f32() - 0.5, 2000.0 * random.f32());
        let level = |k: usize| 0.04 / (1.0 + ((k as f32 * pitch_hz - formant_hz) / 400.0).powi(2));
        let levels: Vec<f32> = (1..(3000.0 / pitch_hz) as usize).map(level).collect();
        let table: Vec<f32> = (0..1024)
            .map(|n| {
                levels.iter().zip(1..).map(|(a, k)| a * (TAU * (k * n) as f32 / 1024.0 + (k * k) as f32).sin()).sum()
            })
            .collect();
        let mut phase = 0.0;
        audio.extend((0..length).map(|n| {
            let along = n as f32 / length as f32;
            phase = (phase + pitch_hz * (1.0 + 0.4 * glide * along) / rate) % 1.0;
            table[(phase * 1024.0) as usize] * (8.0 * along.min(1.0 - along)).min(1.0)
        }));
        audio.resize(audio.len() + (0.1 * random.f32() * rate) as usize, 0.0);
    }
    audio.truncate(seconds * rate_hz as usize);
    audio
}

/// The audio as it comes back from a room with a few reflections, at about half its level.
pub(crate) fn echo_of(sent: &[f32], delay_ms: usize, rate_hz: u32) -> Vec<f32> {
    let mut echo = vec![0.0; sent.len()];
    for (after_ms, gain) in [(0, 0.4), (3, -0.25), (11, 0.15), (26, -0.1), (47, 0.05)] {
        let start = (delay_ms + after_ms) * rate_hz as usize / 1000;
        echo[start..].iter_mut().zip(sent).for_each(|(sum, sample)| *sum += gain * sample);
    }
    echo
}

pub(crate) fn mix(a: &[f32], b: &[f32]) -> Vec<f32> {
    a.iter().zip(b).map(|(a, b)| a + b).collect()
}
