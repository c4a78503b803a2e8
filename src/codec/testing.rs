//! A test signal and a measure, for the unit tests of the codecs and of the methods built on their parameters.

use std::f32::consts::TAU;

/// Something like speech: a gliding pitch through two moving formants, in syllables, with a little breath.
pub(crate) fn voice(rate_hz: u32, seconds: f32) -> Vec<f32> {
    let (rate, mut random) = (rate_hz as f32, fastrand::Rng::with_seed(1));
    let (mut phase, mut formants) = (0.0, [[0.0f32; 2]; 2]);
    let mut audio: Vec<f32> = (0..(rate * seconds) as usize)
        .map(|index| {
            let wave = |hz: f32| (TAU * hz * index as f32 / rate).sin();
            phase = (phase + (140.0 + 30.0 * wave(0.9)) / rate) % 1.0;
            let mut sample = (phase - 0.5) * (1.1 + wave(3.1)) + 0.1 * (random.f32() - 0.5);
            for (memory, hz) in formants.iter_mut().zip([550.0 + 200.0 * wave(2.3), 1700.0 + 500.0 * wave(1.7)]) {
                let radius = 1.0 - 400.0 / rate;
                let resonance = 2.0 * radius * (TAU * hz / rate).cos() * memory[0] - radius * radius * memory[1];
                *memory = [sample + resonance, memory[0]];
                sample = memory[0] - 0.9 * memory[1];
            }
            sample
        })
        .collect();
    let peak = audio.iter().fold(0.0, |peak, sample| sample.abs().max(peak));
    audio.iter_mut().for_each(|sample| *sample *= 0.4 / peak);
    audio
}

pub(crate) fn snr_db(reference: &[f32], other: &[f32]) -> f32 {
    assert_eq!(reference.len(), other.len());
    let error: f32 = reference.iter().zip(other).map(|(a, b)| (a - b).powi(2)).sum();
    10.0 * (reference.iter().map(|sample| sample * sample).sum::<f32>() / error).log10()
}
