//! The narrowband E-model of ITU-T G.107, with every input but codec, loss and delay at its default.

use std::time::Duration;

use super::Stats;

const DEFAULT_RATING: f64 = 93.2;
const G729_PAYLOAD_TYPE: u8 = 18;

/// A planning estimate from loss and delay alone. It does not look at the audio.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Quality {
    /// The transmission rating R, from 0 to 93.2.
    pub r_factor: f64,
    /// The mean opinion score for a conversation, from 1 to 4.41.
    pub mos: f64,
    /// The same score without the price of delay.
    pub listening_mos: f64,
}

impl Stats {
    /// The E-model's estimate for the call so far, or `None` before any audio has played.
    ///
    /// `network_delay` is one way: half the round trip if you know it, else zero. G.729 is rated as such, and every
    /// other codec as G.711 with concealment.
    pub fn quality(&self, network_delay: Duration) -> Option<Quality> {
        let packets = &self.packets;
        if packets.played == 0 {
            return None;
        }
        // Ie and Bpl, from G.113 appendix I.
        let (codec, robustness) =
            if self.source.payload_type == Some(G729_PAYLOAD_TYPE) { (11.0, 19.0) } else { (0.0, 25.1) };
        let unheard = (packets.lost + packets.late + packets.discarded).saturating_sub(packets.recovered);
        let loss_percent = 100.0 * packets.share(unheard);
        // G.107 vouches for burst ratios up to 2. Far beyond, one outage in a clean call would rate as no call at all.
        let chain = self.pattern.gilbert();
        let burst_ratio = (chain.p + chain.r).recip().min(2.0);
        let equipment = codec + (95.0 - codec) * loss_percent / (loss_percent / burst_ratio + robustness);

        let mouth_to_ear = network_delay.saturating_add(self.source.packet_duration).saturating_add(self.delay.mean());
        let listening = DEFAULT_RATING - equipment;
        let r_factor = (listening - delay_impairment(mouth_to_ear)).max(0.0);
        Some(Quality { r_factor, mos: mos(r_factor), listening_mos: mos(listening) })
    }
}

/// Idd, which is nothing up to 100 ms.
fn delay_impairment(mouth_to_ear: Duration) -> f64 {
    let doublings = (mouth_to_ear.as_secs_f64() / 0.1).max(1.0).log2();
    let knee = |x: f64| (1.0 + x.powi(6)).powf(1.0 / 6.0);
    25.0 * (knee(doublings) - 3.0 * knee(doublings / 3.0) + 2.0)
}

/// Annex B.
fn mos(rating: f64) -> f64 {
    let r = rating.max(0.0);
    (1.0 + 0.035 * r + 7e-6 * r * (r - 60.0) * (100.0 - r)).max(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stats::Fate;

    /// 1,000 packets, of which 50 are lost in runs of `run`.
    fn lossy(run: u64) -> Stats {
        let mut stats = Stats::default();
        (stats.packets.received, stats.packets.played, stats.packets.lost) = (950, 950, 50);
        for _ in 0..50 / run {
            stats.pattern.record(Fate::Received, 19 * run);
            stats.pattern.record(Fate::Lost, run);
        }
        stats
    }

    fn rating(stats: &Stats, delay_ms: u64) -> f64 {
        stats.quality(Duration::from_millis(delay_ms)).unwrap().r_factor
    }

    #[test]
    fn ratings_map_to_the_scores_that_g107_tabulates() {
        for (rating, score) in [(90.0, 4.34), (80.0, 4.03), (70.0, 3.60), (60.0, 3.10), (50.0, 2.58), (-5.0, 1.0)] {
            assert!((mos(rating) - score).abs() < 0.01, "R {rating}");
        }
    }

    #[test]
    fn loss_burstiness_and_delay_each_cost_and_recovery_repays() {
        assert_eq!(Stats::default().quality(Duration::ZERO), None);
        let mut stats = lossy(1);
        assert!((rating(&stats, 0) - 77.56).abs() < 0.01);
        assert!((rating(&lossy(2), 0) - 76.07).abs() < 0.01);
        stats.packets.recovered = 50;
        assert_eq!(rating(&stats, 100), 93.2);
        assert!((rating(&stats, 400) - 69.13).abs() < 0.01);
    }
}
