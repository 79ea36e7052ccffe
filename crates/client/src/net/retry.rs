//! Which failures are worth another attempt, and when.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::fault::Fault;
use crate::cancel::Cancel;
use crate::{Error, Result};

/// How long a request may get no further. A longer wait is left to whoever runs us.
const PATIENCE: Duration = Duration::from_secs(30);
/// The same while no connection has ever been made: enough for a server to restart, and soon over
/// for someone who mistyped its address. A patience that was asked for has no such exception.
const FIRST_CONTACT_PATIENCE: Duration = Duration::from_secs(4);
/// Pauses double from the first to the last: a blip costs little time, an outage few requests.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LAST_PAUSE: Duration = Duration::from_secs(4);

/// When a request may be sent again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeat {
    /// Twice has the same effect as once.
    Freely,
    /// Only if the server cannot have acted on it.
    IfNotDone,
}

pub(super) fn patiently<T>(
    patience: Option<Duration>,
    repeat: Repeat,
    was_answered: &AtomicBool,
    cancel: Cancel,
    mut attempt: impl FnMut() -> Result<T>,
) -> Result<T> {
    let (start, mut first_failure, mut pause) = (Instant::now(), None, FIRST_PAUSE);
    loop {
        cancel.check()?;
        let error = match attempt().or_else(|error| cancel.check().and(Err(error))) {
            Err(error) if is_transient(&error) => error,
            result => return result,
        };
        if repeat == Repeat::IfNotDone && may_have_been_done(&error) {
            return Err(error.noting("it may have been done, so look before you try again"));
        }
        let is_unsent = Fault::of(&error).is_some_and(|fault| fault.is_unsent);
        let left = if is_unsent && !was_answered.load(Ordering::Relaxed) {
            patience.unwrap_or(FIRST_CONTACT_PATIENCE).saturating_sub(start.elapsed())
        } else {
            let waited = first_failure.get_or_insert_with(Instant::now).elapsed();
            patience.unwrap_or(PATIENCE).saturating_sub(waited)
        };
        let asked = if let Error::Later { wait, .. } = error { wait } else { Duration::ZERO };
        if left.is_zero() || asked > left {
            return Err(error);
        }
        cancel.pause(with_jitter(pause.max(asked)).min(left))?;
        pause = LAST_PAUSE.min(pause * 2);
    }
}

/// Whether the same request may succeed a moment later.
fn is_transient(error: &Error) -> bool {
    match error {
        Error::Later { .. } => true,
        // CDNs answer 520 to 530 when they cannot reach the origin.
        Error::Refused(it) => matches!(it.status, 408 | 425 | 429 | 500 | 502..=504 | 520..=530),
        _ => Fault::of(error).is_some_and(|fault| fault.is_transient),
    }
}

/// Whether the server may have carried out the request that ended in `error`.
pub(crate) fn may_have_been_done(error: &Error) -> bool {
    match error {
        Error::Refused(problem) => problem.status >= 500,
        _ => Fault::of(error).is_some_and(|fault| !fault.is_unsent),
    }
}

/// Up to a quarter more, so that those turned away together come back apart.
fn with_jitter(pause: Duration) -> Duration {
    pause.saturating_add(pause / 1024 * (getrandom::u32().unwrap_or(0) % 256))
}
