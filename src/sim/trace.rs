use std::time::Duration;

use crate::ConfigError;

const MAX_DELAY_MS: f64 = 600_000.0;

#[derive(Debug, Clone)]
pub(super) struct TracedPath {
    /// Never empty. `None` is a lost packet.
    delays: Vec<Option<Duration>>,
    position: usize,
}

impl TracedPath {
    pub(super) fn parse(text: &str) -> Result<Self, ConfigError> {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        let mut delays = Vec::new();
        for (line, number) in text.split(['\r', '\n']).zip(1u64..) {
            let value = line.split('#').next().unwrap_or_default().trim().trim_matches('"');
            match value.replace('\u{2212}', "-").parse::<f64>() {
                _ if value.is_empty() => {}
                Ok(-1.0) => delays.push(None),
                Ok(ms @ 0.0..=MAX_DELAY_MS) => delays.push(Some(Duration::from_secs_f64(ms.abs() / 1000.0))),
                _ => {
                    let shown: String = value.chars().take(40).collect();
                    return Err(ConfigError::Invalid(format!(
                        "line {number} of the trace is {shown:?}: write one delay of 0 to {MAX_DELAY_MS} ms, \
                         such as 20.5, or -1 for a lost packet, and start a comment with #"
                    )));
                }
            }
        }
        if delays.is_empty() {
            return Err(ConfigError::Invalid("the trace is empty: write one delay in ms on each line".into()));
        }
        Ok(Self { delays, position: 0 })
    }

    pub(super) fn next_delay(&mut self) -> Option<Duration> {
        let delay = self.delays[self.position];
        self.position = (self.position + 1) % self.delays.len();
        delay
    }
}
