//! What each of a range of delays would have cost on this path lately, in points of the E-model's rating R.

use super::{Crossing, LONGEST_WAIT_NS};
use crate::dsp::vector::widened;
use crate::time::{MS, SECOND};

const CANDIDATES: usize = 64;
/// The candidate delays: steps of 5 ms at first, growing to reach about 4 s.
const DELAYS_MS: [f32; CANDIDATES] = {
    let mut delays = [0.0; CANDIDATES];
    let mut index = 1;
    while index < CANDIDATES {
        delays[index] = delays[index - 1] + f32::max(5.0, 0.078 * delays[index - 1]);
        index += 1;
    }
    delays
};

/// What the rest of the mouth-to-ear path is taken to add.
const OTHER_DELAY_MS: f32 = 110.0;
/// Delay costs a listener who does not talk back this share of its price.
const PATIENT_PRICE: f32 = 0.05;

// Each cost is the fall in R if the event happened once a second.
const UNDERRUN: f32 = 12.0;
const UNDERRUN_PER_MS: f32 = 0.12;
const LATE_PACKET: f32 = 8.0;
/// Predicting a lost packet where it could have been interpolated, or recovered.
const NO_INTERPOLATION: f32 = 3.0;
const NO_FEC: f32 = 7.0;

/// How fast the player sheds delay after a stall, in ms per ms.
const CATCH_UP_RATE: f32 = 0.1;
const QUEUE_ROOM_MS: f32 = 20.0;
/// A short memory reacts to a change, and a long one knows a stall that comes back every few seconds.
const MEMORIES_S: [f32; 2] = [4.0, 30.0];
const MEMORY_WEIGHTS: [f32; 2] = [0.1, 0.9];
const CHOICE_INTERVAL_NS: i64 = 100 * MS;

/// Cole and Rosenbluth's fit to G.107's delay impairment.
const fn delay_price(delay_ms: f32) -> f32 {
    let total_ms = delay_ms + OTHER_DELAY_MS;
    0.024 * total_ms + 0.11 * at_least(total_ms - 177.3, 0.0)
}

/// What a delay costs, with that still carried from earlier stalls. The small share at its own price breaks ties.
#[inline(always)]
fn carried_price(delay_ms: f32, carried_ms: f32) -> f32 {
    let longest_ms = delay_ms + (LONGEST_WAIT_NS / MS) as f32;
    0.1 * delay_price(delay_ms) + 0.9 * delay_price(at_most(at_least(carried_ms, delay_ms), longest_ms))
}

// `f32::max` and `min` take several instructions, because of NaN.
#[inline(always)]
const fn at_least(value: f32, least: f32) -> f32 {
    if value > least { value } else { least }
}

#[inline(always)]
const fn at_most(value: f32, most: f32) -> f32 {
    if value < most { value } else { most }
}

pub(super) struct CostCurve {
    /// Costs since the last choice, and the seconds of audio that they cover.
    fresh: Box<[f32; CANDIDATES]>,
    fresh_s: f32,
    remembered: Box<[[f32; CANDIDATES]; 2]>,
    /// The offset that a player would still have from waiting out earlier stalls, even with no target at all.
    carried_ns: i64,
    chosen_at_ns: i64,
    best_ns: i64,
}

impl CostCurve {
    pub(super) fn new() -> Self {
        // Until the path is known, it is taken to have a little jitter.
        let prior = DELAYS_MS.map(|delay_ms| if delay_ms < 20.0 { 2.0 } else { 0.0 });
        Self {
            fresh: Box::new(prior),
            fresh_s: 0.0,
            remembered: Box::new([[0.0; CANDIDATES]; 2]),
            carried_ns: i64::MIN / 2,
            chosen_at_ns: i64::MIN / 2,
            best_ns: 0,
        }
    }

    #[cfg(feature = "tokio")]
    pub(super) fn prefetch(&self) {
        crate::prefetch::prefetch(&*self.fresh);
    }

    /// The cheapest delay above the floor.
    pub(super) fn best_ns(&self) -> i64 {
        self.best_ns
    }

    pub(super) fn observe(&mut self, crossing: &Crossing, floor_ns: i64, patient: bool) {
        let above_floor_ms = |ns: i64| (ns - floor_ns).clamp(0, 10 * SECOND) as f32 / MS as f32;
        let packet_ms = crossing.duration_ns as f32 / MS as f32;
        let (lateness_ms, carried_ms) = (above_floor_ms(crossing.transit_ns), above_floor_ms(self.carried_ns));
        let price = if patient { PATIENT_PRICE } else { 1.0 } * packet_ms / 1000.0;
        // A packet that was overtaken cannot be waited for, since its gap is already being closed.
        let (miss, miss_per_ms) = if crossing.overtaken { (LATE_PACKET, 0.0) } else { (UNDERRUN, UNDERRUN_PER_MS) };
        let blind = match crossing {
            Crossing { follows_loss: false, .. } => 0.0,
            Crossing { has_fec: true, .. } => NO_FEC,
            _ => NO_INTERPOLATION,
        };
        let (fresh, per_packet) = (&mut *self.fresh, packet_ms.max(10.0).recip());
        widened(
            #[inline(always)]
            move || {
                for (cost, &delay_ms) in fresh.iter_mut().zip(&DELAYS_MS) {
                    let spare_ms = at_least(delay_ms, carried_ms) - lateness_ms;
                    // The pull's own margin absorbs the first few milliseconds.
                    let missed_ms = at_least(-spare_ms, 0.0);
                    *cost += miss * at_most(0.2 * missed_ms, 1.0)
                        + miss_per_ms * missed_ms
                        + blind * at_most(at_least(1.0 - spare_ms * per_packet, 0.0), 1.0)
                        + price * carried_price(delay_ms, carried_ms);
                }
            },
        );
        self.fresh_s += packet_ms / 1000.0;
        let shed_ms = CATCH_UP_RATE * packet_ms * (1.0 + carried_ms / 200.0);
        // A queue is followed with some room to spare, so the jitter on top of it is not a run of underruns.
        let room_ms = (0.25 * lateness_ms).min(QUEUE_ROOM_MS);
        let waited_ms = if crossing.overtaken { 0.0 } else { lateness_ms + room_ms };
        self.carried_ns = floor_ns + ((carried_ms - shed_ms).max(waited_ms) * MS as f32) as i64;

        if (crossing.arrival_ns - self.chosen_at_ns).abs() >= CHOICE_INTERVAL_NS {
            self.chosen_at_ns = crossing.arrival_ns;
            self.choose();
        }
    }

    fn choose(&mut self) {
        let mut expected = [0.0; CANDIDATES];
        let cheapest_fresh = self.fresh.iter().copied().fold(f32::MAX, at_most);
        for ((remembered, memory_s), weight) in self.remembered.iter_mut().zip(MEMORIES_S).zip(MEMORY_WEIGHTS) {
            let kept = (-self.fresh_s / memory_s).exp();
            for ((remembered, fresh), expected) in remembered.iter_mut().zip(&*self.fresh).zip(&mut expected) {
                // The offset keeps a cost that has faded away out of the slow subnormal range.
                *remembered = kept * *remembered + (fresh - cheapest_fresh) + 1e-9;
                *expected += weight / memory_s * *remembered;
            }
        }
        (*self.fresh, self.fresh_s) = ([0.0; CANDIDATES], 0.0);
        // The bits of positive floats sort as they do.
        let least = expected.iter().fold(u32::MAX, |least, cost| cost.to_bits().min(least));
        let best = expected.iter().position(|cost| cost.to_bits() == least).unwrap_or(0);
        self.best_ns = (DELAYS_MS[best] * MS as f32) as i64;
    }
}
