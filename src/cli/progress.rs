//! A progress bar on standard error, drawn only when that is a terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use patchway_delta::Progress;

const TEMPLATE: &str = "{msg:14} [{wide_bar}] {percent:>3}% {elapsed:>4}";
/// Keeps the clock moving through a stage that reports nothing, such as a sort.
const TICK: Duration = Duration::from_millis(200);

/// Runs `work` with a callback that drives a bar, if there is a terminal, and then clears the bar.
pub fn with_bar<T>(work: impl FnOnce(Option<Progress>) -> T) -> T {
    let bar = ProgressBar::no_length();
    if bar.is_hidden() {
        return work(None);
    }
    let style = ProgressStyle::with_template(TEMPLATE).expect("the template is valid");
    bar.set_style(style.progress_chars("=> "));
    bar.enable_steady_tick(TICK);
    let result = work(Some(&|stage, done, total| {
        bar.set_message(stage);
        bar.set_length(total);
        bar.set_position(done);
    }));
    bar.finish_and_clear();
    result
}
