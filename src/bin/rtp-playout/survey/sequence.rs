//! Loss, duplication and reordering from sequence numbers, as in RFC 3550 appendix A.1.

const MAX_DROPOUT: i16 = 3000;
const MAX_MISORDER: i16 = 100;

#[derive(Debug, Default)]
pub(crate) struct Sequence {
    highest: u16,
    /// Bit `n` is set if number `highest - n` has arrived.
    recent: u128,
    /// How many numbers there are from the lowest of this run to its highest.
    run_length: u64,
    /// The number that would show that the last wild one began a new run.
    restart_at: Option<u16>,
    expected: u64,
    distinct: u64,
    pub(crate) duplicated: u64,
    pub(crate) reordered: u64,
    pub(crate) restarts: u64,
    /// Whether two numbers have been close enough to be an RTP sender's.
    pub(crate) has_advanced: bool,
}

impl Sequence {
    pub(super) fn observe(&mut self, number: u16) {
        let ahead = number.wrapping_sub(self.highest).cast_signed();
        if self.expected == 0 {
            self.start_run(number);
        } else if (1..MAX_DROPOUT).contains(&ahead) {
            self.has_advanced |= ahead <= MAX_MISORDER;
            self.recent = self.recent.unbounded_shl(ahead as u32) | 1;
            (self.highest, self.restart_at) = (number, None);
            self.distinct += 1;
            self.lengthen_run(ahead as u64);
        } else if (-MAX_MISORDER..=0).contains(&ahead) {
            self.observe_old(ahead.unsigned_abs());
        } else if self.restart_at == Some(number) {
            self.restarts += 1;
            self.start_run(number.wrapping_sub(1));
            self.observe(number);
        } else {
            self.restart_at = Some(number.wrapping_add(1));
        }
    }

    fn observe_old(&mut self, behind: u16) {
        if self.recent >> behind & 1 == 1 {
            self.duplicated += 1;
        } else {
            self.recent |= 1 << behind;
            self.distinct += 1;
            self.reordered += 1;
            self.has_advanced = true;
            self.lengthen_run((u64::from(behind) + 1).saturating_sub(self.run_length));
        }
    }

    fn start_run(&mut self, number: u16) {
        (self.highest, self.recent, self.run_length, self.restart_at) = (number, 1, 0, None);
        self.distinct += 1;
        self.lengthen_run(1);
    }

    fn lengthen_run(&mut self, count: u64) {
        self.run_length += count;
        self.expected += count;
    }

    /// Numbers that never arrived.
    pub(crate) fn missing(&self) -> u64 {
        self.expected - self.distinct
    }

    pub(crate) fn missing_share(&self) -> f64 {
        self.missing() as f64 / self.expected.max(1) as f64
    }

    /// RFC 3550's count, in which duplicates make up for losses.
    pub(crate) fn lost(&self) -> i64 {
        self.missing().cast_signed() - self.duplicated.cast_signed()
    }
}
