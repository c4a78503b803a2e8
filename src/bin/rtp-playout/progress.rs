//! A progress bar on standard error, for work that turns out to take a while.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

const QUIET_START: Duration = Duration::from_millis(500);

/// Shows only on a terminal, and disappears when dropped.
pub(crate) struct Progress {
    label: String,
    total: u64,
    started: Option<Instant>,
    bar: Option<ProgressBar>,
}

impl Progress {
    /// `total` is in any unit, and zero where it is unknown.
    pub(crate) fn new(label: impl Into<String>, total: u64) -> Self {
        Self { label: label.into(), total, started: io::stderr().is_terminal().then(Instant::now), bar: None }
    }

    /// Says how much of the total is done.
    pub(crate) fn set(&mut self, done: u64) {
        if self.bar.is_none() && self.started.is_some_and(|started| started.elapsed() > QUIET_START) {
            let template = match self.total {
                0 => "{msg} {spinner} {elapsed}",
                _ => "{msg} {wide_bar} {percent}%, {eta} left",
            };
            let style = ProgressStyle::with_template(template).expect("a valid template");
            self.bar = Some(ProgressBar::new(self.total).with_style(style).with_message(self.label.clone()));
        }
        if let Some(bar) = &self.bar {
            bar.set_position(done);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}
