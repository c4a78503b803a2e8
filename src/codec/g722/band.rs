//! The ADPCM of one G.722 sub-band, which encoder and decoder run alike (G.722, sections 3.4 to 3.6).

/// 2048 * 2^(k / 32), as the standard rounds it (ILB).
const POWERS_OF_TWO: [i32; 32] = [
    2048, 2093, 2139, 2186, 2233, 2282, 2332, 2383, 2435, 2489, 2543, 2599, 2656, 2714, 2774, 2834, 2896, 2960, 3025,
    3091, 3158, 3228, 3298, 3371, 3444, 3520, 3597, 3676, 3756, 3838, 3922, 4008,
];

/// 20 ms: longer than the step's memory, and short enough for the speech to stay alike.
const TRIAL_CODES: usize = 160;

/// The part of a quantiser that drives the adaptation.
pub(super) struct Quantiser {
    /// For each code, its level in 1024ths of the step and its change to the step's logarithm.
    codes: &'static [(i32, i32)],
    max_log_step: i32,
    step_shift: i32,
}

/// The low band adapts on the top four of its six bits (QQ4 and WL).
#[rustfmt::skip]
pub(super) const LOW: Quantiser = Quantiser {
    codes: &[
        (0, -60), (-2557, 3042), (-1612, 1198), (-1121, 538), (-786, 334), (-530, 172), (-323, 58), (-150, -30),
        (2557, 3042), (1612, 1198), (1121, 538), (786, 334), (530, 172), (323, 58), (150, -30), (0, -60),
    ],
    max_log_step: 18432,
    step_shift: 8,
};

/// QQ2 and WH.
pub(super) const HIGH: Quantiser =
    Quantiser { codes: &[(-926, 798), (-202, -214), (926, 798), (202, -214)], max_log_step: 22528, step_shift: 10 };

/// A step size and a predictor of two poles and six zeros. All zeros is the reset state.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Band {
    log_step: i32,
    poles: [i32; 2],
    zeros: [i32; 6],
    signal: SignalMemory,
}

#[derive(Debug, Clone, Copy, Default)]
struct SignalMemory {
    estimate: i32,
    zeros_estimate: i32,
    doubled_differences: [i32; 6],
    doubled_output: i32,
    partial_was_negative: [bool; 2],
}

impl Band {
    pub(super) fn step(&self, quantiser: &Quantiser) -> i32 {
        let mantissa = POWERS_OF_TWO[(self.log_step >> 6 & 31) as usize];
        mantissa << (self.log_step >> 11) >> quantiser.step_shift
    }

    /// The prediction of the next sample.
    pub(super) fn estimate(&self) -> i32 {
        self.signal.estimate
    }

    /// Moves on by one sample, and returns it as the code reconstructs it.
    #[inline(always)]
    pub(super) fn adapt(&mut self, quantiser: &Quantiser, code: u8) -> i32 {
        let (level, log_change) = quantiser.codes[usize::from(code)];
        let difference = (self.step(quantiser) * level) >> 10;
        let output = self.signal.estimate + difference;
        self.log_step = (((self.log_step * 127) >> 7) + log_change).clamp(0, quantiser.max_log_step);
        self.adapt_poles(self.signal.zeros_estimate + difference < 0);
        self.adapt_zeros(difference);

        let doubled = saturate(2 * output);
        let from_poles = ((self.poles[0] * doubled) >> 15) + ((self.poles[1] * self.signal.doubled_output) >> 15);
        self.signal.estimate = saturate(self.signal.zeros_estimate + from_poles);
        self.signal.doubled_output = doubled;
        output
    }

    /// UPPOL1 and UPPOL2.
    #[inline(always)]
    fn adapt_poles(&mut self, negative: bool) {
        let before = self.signal.partial_was_negative;
        let agreement = before.map(|was_negative| if was_negative == negative { 1 } else { -1 });
        self.signal.partial_was_negative = [negative, before[0]];
        let [first, second] = self.poles;
        let coupling = (-agreement[0] * first.clamp(-8191, 8191)) >> 5;
        let second = (((second * 127) >> 7) + 128 * agreement[1] + coupling).clamp(-12288, 12288);
        let limit = 15360 - second;
        self.poles = [(((first * 255) >> 8) + 192 * agreement[0]).clamp(-limit, limit), second];
    }

    /// UPZERO and FILTEZ.
    #[inline(always)]
    fn adapt_zeros(&mut self, difference: i32) {
        let past = &mut self.signal.doubled_differences;
        let nudge = if difference == 0 { 0 } else { 128 };
        for (zero, earlier) in self.zeros.iter_mut().zip(*past) {
            *zero = ((*zero * 255) >> 8) + if (earlier ^ difference) < 0 { -nudge } else { nudge };
        }
        past.copy_within(..5, 1);
        past[0] = 2 * difference;
        self.signal.zeros_estimate = self.zeros.iter().zip(*past).map(|(zero, earlier)| (zero * earlier) >> 15).sum();
    }

    /// Guesses the state after a gap, from the state before it and the codes that follow it.
    ///
    /// The adaptation leaks, so a trial run over those codes ends near the encoder's state, if a little late.
    /// Too loud does more harm than too quiet: the step falls more readily than it rises, and the poles are damped.
    pub(super) fn bridge(&mut self, quantiser: &Quantiser, codes: impl Iterator<Item = u8>) {
        let mut trial = *self;
        for code in codes.take(TRIAL_CODES) {
            trial.adapt(quantiser, code);
        }
        let rise = trial.log_step - self.log_step;
        self.log_step += if rise > 0 { rise / 3 } else { 2 * rise / 3 };
        self.zeros = std::array::from_fn(|k| self.zeros[k].midpoint(trial.zeros[k]));
        self.poles = self.poles.map(|pole| pole - pole / 20);
        self.signal = SignalMemory::default();
    }
}

pub(super) fn saturate(value: i32) -> i32 {
    value.clamp(i16::MIN.into(), i16::MAX.into())
}
