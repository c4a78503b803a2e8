//! How long audio should wait. `docs/delay.md` explains the rule.
//!
//! *Transit* is a packet's arrival time less its media time, and the *offset* is the playing time less the media
//! time. Both include the unknown difference between the two clocks; a packet is in time if transit ≤ offset.

mod cost;
mod floor;
mod setting;

use cost::CostCurve;
use floor::Floor;
pub use setting::Delay;

use crate::time::{MS, SECOND};

/// A fixed delay follows the path only once the path has stayed away for this long.
const FIXED_PATIENCE_NS: i64 = 5 * SECOND;

/// A conversation waits this far past its target for stalled audio. Catching up after more would cost more than the gap.
const LONGEST_WAIT_NS: i64 = 120 * MS;

/// Lateness up to this much earns a margin of delay, which is gone this long after.
const MAX_UNREST_NS: i64 = 160 * MS;
const UNREST_MEMORY_NS: i64 = 40 * SECOND;
const MAX_MARGIN_NS: i64 = 25 * MS;
/// The player sheds delay faster than 1 ms in this many.
const LEEWAY_SLOWNESS: i64 = 20;

/// One packet's crossing of the network.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Crossing {
    pub(crate) arrival_ns: i64,
    pub(crate) transit_ns: i64,
    pub(crate) duration_ns: i64,
    pub(crate) overtaken: bool,
    /// Whether the packet just before it is missing.
    pub(crate) follows_loss: bool,
    pub(crate) has_fec: bool,
}

/// Where the player should steer its offset.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Goal {
    pub(crate) offset_ns: i64,
    /// The offset may lie this far under or over the goal and be left alone.
    pub(crate) slack_ns: (i64, i64),
    /// Under this offset, the packets now arriving are about to miss their turn.
    pub(crate) danger_ns: i64,
    /// Late audio is waited for up to this offset.
    pub(crate) wait_limit_ns: i64,
    /// Past this offset, audio is stale and is skipped.
    pub(crate) stale_limit_ns: i64,
    /// The transit of the fastest recent packet.
    pub(crate) floor_ns: i64,
    /// Whether delay is cheap enough that speech is not worth speeding up for it.
    pub(crate) patient: bool,
}

pub(crate) struct Estimator {
    setting: Delay,
    floor: Floor,
    costs: CostCurve,
    /// The transit that a fixed delay is counted from, and when the floor was last near it.
    anchor: Option<(i64, i64)>,
    /// The delay from before the last change of setting, which is not stale while the player works it off.
    leeway_ns: i64,
    /// The most that a recent packet was late, fading with time.
    unrest_ns: i64,
}

impl Estimator {
    pub(crate) fn new(setting: Delay) -> Self {
        Self { setting, floor: Floor::default(), costs: CostCurve::new(), anchor: None, leeway_ns: 0, unrest_ns: 0 }
    }

    /// Its tables are boxed, so that a pull, which needs none of them, has less to fetch.
    #[cfg(feature = "tokio")]
    pub(crate) fn prefetch(&self) {
        self.floor.prefetch();
        self.costs.prefetch();
    }

    pub(crate) fn setting(&self) -> Delay {
        self.setting
    }

    pub(crate) fn set(&mut self, setting: Delay, present_delay_ns: i64) {
        (self.setting, self.leeway_ns) = (setting, present_delay_ns.min(self.setting.max_ns.max(self.leeway_ns)));
    }

    pub(crate) fn observe(&mut self, crossing: &Crossing) {
        self.floor.observe(crossing.arrival_ns, crossing.transit_ns);
        self.leeway_ns = (self.leeway_ns - crossing.duration_ns / LEEWAY_SLOWNESS).max(0);
        let floor_ns = self.floor.transit_ns();
        let faded_ns = self.unrest_ns - crossing.duration_ns * MAX_UNREST_NS / UNREST_MEMORY_NS;
        self.unrest_ns = faded_ns.max(crossing.transit_ns - self.floor.standing_ns()).clamp(0, MAX_UNREST_NS);
        self.costs.observe(crossing, floor_ns, self.setting.patient);

        let (anchor_ns, near_at_ns) = self.anchor.get_or_insert((crossing.transit_ns, crossing.arrival_ns));
        let (moved_ns, delay_ns) = (floor_ns - *anchor_ns, self.setting.min_ns);
        let near = (-delay_ns - 40 * MS..=(delay_ns / 2).max(20 * MS)).contains(&moved_ns);
        let hopeless = moved_ns > delay_ns + 20 * MS || moved_ns < -delay_ns - SECOND;
        if hopeless || !self.setting.is_fixed() || !near && crossing.arrival_ns - *near_at_ns > FIXED_PATIENCE_NS {
            *anchor_ns = floor_ns;
        }
        if near {
            *near_at_ns = crossing.arrival_ns;
        }
    }

    /// A path that has stalled lately also has lesser stalls to come, of lengths that the costs have not seen.
    fn margin_ns(&self) -> i64 {
        (self.unrest_ns / 4).min(MAX_MARGIN_NS)
    }

    /// `pull_ns` is the length of a pull, and `latency_ns` what later stages add.
    pub(crate) fn goal(&self, pull_ns: i64, latency_ns: i64) -> Goal {
        let Delay { min_ns, max_ns, patient } = self.setting;
        let [min_ns, max_ns] = [min_ns, max_ns].map(|bound_ns| (bound_ns - latency_ns).max(0));
        let floor_ns = self.floor.transit_ns();
        if self.setting.is_fixed() {
            let offset_ns = self.anchor.map_or(0, |(anchor_ns, _)| anchor_ns) + min_ns;
            let (slack_ns, stale_limit_ns) =
                ((5 * MS, pull_ns + 5 * MS), offset_ns.max(floor_ns + self.leeway_ns) + pull_ns + 250 * MS);
            return Goal {
                offset_ns,
                slack_ns,
                danger_ns: offset_ns - 15 * MS,
                wait_limit_ns: offset_ns,
                stale_limit_ns,
                floor_ns,
                patient: false,
            };
        }
        // A packet has to be there when the pull that reaches its start begins, up to a pull early.
        let usual_ns = (self.costs.best_ns() + pull_ns + self.margin_ns()).clamp(min_ns, max_ns);
        let wait_ns = if patient { max_ns } else { max_ns.min(usual_ns + LONGEST_WAIT_NS) };
        let queue_ns = self.floor.raised_ns() - floor_ns + pull_ns + 5 * MS;
        let skips_stall = queue_ns > wait_ns && !self.floor.is_queue_lasting();
        let delay_ns = if skips_stall { usual_ns } else { queue_ns.clamp(usual_ns, max_ns) };
        let least_safe_ns = (self.floor.standing_ns() - floor_ns + pull_ns + 2 * MS).max(min_ns - 3 * MS);
        Goal {
            offset_ns: floor_ns + delay_ns,
            slack_ns: (3 * MS, 7 * MS),
            danger_ns: floor_ns + least_safe_ns.min(delay_ns),
            wait_limit_ns: floor_ns + wait_ns.max(delay_ns),
            stale_limit_ns: floor_ns + max_ns.max(self.leeway_ns) + pull_ns + 100 * MS,
            floor_ns,
            patient,
        }
    }
}
