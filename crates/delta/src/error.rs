//! What can go wrong, by what the caller can do about it.

use std::io;
use std::time::Duration;

/// The result of any operation in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a patch could not be made or applied. Displays as one line that names the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The output could not be written, or a streamed input could not be read.
    #[error(transparent)]
    Io(io::Error),
    /// The patch is truncated or contradicts itself.
    #[error("corrupt patch: {reason}")]
    Corrupt {
        /// What is wrong with it.
        reason: String,
    },
    /// The patch was made for another old file.
    #[error("wrong old file: {reason}")]
    WrongOld {
        /// What gave it away.
        reason: String,
    },
    /// A public key was given, and the patch is not signed for it.
    #[error("bad signature: {reason}")]
    Signature {
        /// What is wrong with it.
        reason: String,
    },
    /// The patch or the request needs something that this build lacks.
    #[error("unsupported: {reason}")]
    Unsupported {
        /// What is lacking.
        reason: String,
    },
    /// The format cannot express this pair of files.
    #[error("the format cannot serve this pair: {reason}")]
    Unsuitable {
        /// Which of the format's bounds the pair breaks.
        reason: String,
    },
    /// The input asks for more than a limit in the options allows.
    #[error("{what} is over the limit of {limit} bytes")]
    Limit {
        /// The quantity that is too large.
        what: &'static str,
        /// The limit in force.
        limit: u64,
    },
    /// The patch states more work than the options allow.
    #[error("the patch needs about {work:.1?} of compressing, over the limit of {limit:.1?}")]
    TooSlow {
        /// What the patch states.
        work: Duration,
        /// The limit in force.
        limit: Duration,
    },
    /// A folder breaks a rule or a limit of releases, or its archive is damaged.
    #[error("bad folder: {reason}")]
    BadFolder {
        /// What is wrong with it.
        reason: String,
    },
    /// The `cancel` flag of the options was set.
    #[error("cancelled")]
    Cancelled,
}

/// A stage that is fed through [`io::Write`] wraps its own errors; this unwraps them.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Io)
    }
}

impl Error {
    /// Whether the same request would fail again, while another format might succeed.
    pub fn is_unsuitable(&self) -> bool {
        matches!(self, Self::Unsuitable { .. } | Self::Limit { .. } | Self::TooSlow { .. })
    }

    pub(crate) fn corrupt(reason: impl Into<String>) -> Self {
        Self::Corrupt { reason: reason.into() }
    }

    pub(crate) fn bad_folder(reason: impl Into<String>) -> Self {
        Self::BadFolder { reason: reason.into() }
    }

    /// Blames a folder's archive for what a reader blames on a patch.
    pub(crate) fn of_folder(self) -> Self {
        if let Self::Corrupt { reason } = self { Self::BadFolder { reason } } else { self }
    }

    pub(crate) fn wrong_old(reason: impl Into<String>) -> Self {
        Self::WrongOld { reason: reason.into() }
    }

    pub(crate) fn unsupported(reason: impl Into<String>) -> Self {
        Self::Unsupported { reason: reason.into() }
    }

    #[cfg(feature = "generate")]
    pub(crate) fn unsuitable(reason: impl Into<String>) -> Self {
        Self::Unsuitable { reason: reason.into() }
    }
}

/// Refuses a `size` above `limit`.
pub(crate) fn check_limit(what: &'static str, size: u64, limit: u64) -> Result<()> {
    if size > limit { Err(Error::Limit { what, limit }) } else { Ok(()) }
}

/// Returns [`Error::Corrupt`] with a formatted reason unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($reason:tt)+) => {
        if !$condition {
            return Err($crate::Error::corrupt(format!($($reason)+)));
        }
    };
}
pub(crate) use ensure;
