//! Progress on standard error: one live line on a terminal, plain lines elsewhere.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use osn_base::print_line;
use osn_engine::schedule::{Observer, Progress};

use super::summary::significant;

/// Plain lines come for each of the first iterations, and after those at most once a second.
const ITERATIONS_ALWAYS_SHOWN: u64 = 50;

pub(crate) struct ProgressDisplay {
    live: Option<ProgressBar>,
    last_line: Instant,
}

impl ProgressDisplay {
    pub fn new() -> Self {
        let can_redraw = std::io::stderr().is_terminal()
            && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        let live = can_redraw.then(|| {
            let bar = ProgressBar::new_spinner().with_message("loading");
            bar.set_style(
                ProgressStyle::with_template("{spinner} {wide_msg}")
                    .unwrap_or_else(|_| bar.style()),
            );
            bar.enable_steady_tick(Duration::from_millis(120));
            bar
        });
        Self { live, last_line: Instant::now() }
    }
}

impl Drop for ProgressDisplay {
    fn drop(&mut self) {
        self.live.iter().for_each(ProgressBar::finish_and_clear);
    }
}

impl Observer for ProgressDisplay {
    fn progress(&mut self, progress: &Progress) {
        let Progress { iteration, seconds, .. } = progress;
        let gap = progress.gap.map_or_else(|| "-".into(), |gap| format!("{gap:.1e}"));
        let objective = significant(progress.objective);
        let line = format!(
            "iteration {iteration:>3}  objective {objective}  gap {gap:>7}  {seconds:.2} s"
        );
        match &self.live {
            Some(bar) => bar.set_message(line),
            None if *iteration <= ITERATIONS_ALWAYS_SHOWN
                || self.last_line.elapsed().as_secs() >= 1 =>
            {
                self.last_line = Instant::now();
                print_line(&line);
            }
            None => {}
        }
    }

    fn note(&mut self, text: &str) {
        match &self.live {
            Some(bar) => bar.suspend(|| print_line(text)),
            None => print_line(text),
        }
    }
}
