//! Everything that can go wrong, each as one line that names the cause.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::Distrust;
use crate::net::{Fault, is_missing_page};
use crate::wire::{Problem, Sha256, Target, Version};

/// The result of a client operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a client operation failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A local file could not be read or written.
    #[error("{}: {source}", path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// The server could not be reached, or the connection broke.
    #[error("connection to {server} failed: {source}")]
    Connection {
        /// The scheme, host and port.
        server: String,
        /// What the system said.
        source: io::Error,
    },
    /// The server answered with an error.
    #[error("the server answered {} {}", .0.status, describe(.0))]
    Refused(Problem),
    /// A web page came in place of the answer, as from a captive portal or a web filter.
    #[error(
        "{server} answered {status} with a web page, not the expected JSON or file; \
         sign in to the network if it asks for that, or check the address"
    )]
    #[non_exhaustive]
    Intercepted {
        /// The scheme, host and port.
        server: String,
        /// The HTTP status code.
        status: u16,
    },
    /// The server is overloaded, unavailable or still building a patch, for longer than a call waits
    /// by itself.
    #[error("the server answered {} {}; try again in {} s", problem.status, describe(problem), wait.as_secs())]
    Later {
        /// What it said.
        problem: Problem,
        /// Its `Retry-After`.
        wait: Duration,
    },
    /// The server named a release that cannot be trusted.
    #[error("refusing release {version}: {reason}")]
    Untrusted {
        /// The version that it claims to be.
        version: Version,
        /// Why not.
        reason: Distrust,
    },
    /// The record of the release last accepted cannot be understood.
    #[error("{} is damaged, so a downgrade cannot be ruled out; delete it to start afresh", .0.display())]
    DamagedRecord(PathBuf),
    /// The server's answer breaks the protocol.
    #[error("bad answer from the server: {0}")]
    Protocol(String),
    /// Bytes are not the ones that the plan promised.
    #[error("{what} has SHA-256 {actual}, not {expected}")]
    Mismatch {
        /// Which bytes.
        what: &'static str,
        /// The hash they should have.
        expected: Sha256,
        /// The hash they have.
        actual: Sha256,
    },
    /// A patch did not apply.
    #[error(transparent)]
    Patch(patchway_delta::Error),
    /// Another process is updating the same file.
    #[error("another update of this file is running")]
    Busy,
    /// A device is to be updated in place, and its journal has no durable home.
    #[error("{} is a device, so its journal needs a state folder", .0.display())]
    NoStateDir(PathBuf),
    /// The token cannot be sent in a header.
    #[error("the token must be printable ASCII")]
    InvalidToken,
    /// The `cancel` flag of the options was set.
    #[error("cancelled")]
    Cancelled,
}

impl From<patchway_delta::Error> for Error {
    fn from(error: patchway_delta::Error) -> Self {
        match error {
            patchway_delta::Error::Cancelled => Self::Cancelled,
            error => Self::Patch(error),
        }
    }
}

impl Error {
    /// Whether a local disk had no room, so that the same call may succeed once it has.
    pub fn is_disk_full(&self) -> bool {
        match self {
            Self::File { source, .. } | Self::Patch(patchway_delta::Error::Io(source)) => {
                crate::files::is_disk_full(source)
            }
            _ => false,
        }
    }

    pub(crate) fn file(path: &Path) -> impl Fn(io::Error) -> Self + '_ {
        |source| match source.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(Self::Cancelled) => Self::Cancelled,
            _ => Self::File { path: path.into(), source },
        }
    }

    pub(crate) fn untrusted(target: &Target, reason: Distrust) -> Self {
        Self::Untrusted { version: target.version.clone(), reason }
    }

    /// Adds `note` to the message of a failed request.
    pub(crate) fn noting(mut self, note: &str) -> Self {
        let message = match &mut self {
            Self::Refused(problem) => Some(&mut problem.detail),
            Self::Connection { source, .. } => source
                .get_mut()
                .and_then(|it| it.downcast_mut())
                .map(|it: &mut Fault| &mut it.message),
            _ => None,
        };
        if let Some(message) = message {
            *message = if message.is_empty() { note.into() } else { format!("{message}; {note}") };
        }
        self
    }

    /// Whether the fault lies with the option that was tried: it is gone, has the wrong bytes, does
    /// not apply, or is beyond this device's limits. Only then can another option do better.
    pub(crate) fn is_bad_option(&self) -> bool {
        use io::ErrorKind::{InvalidData, OutOfMemory, UnexpectedEof};
        match self {
            Self::Patch(patchway_delta::Error::Io(error)) => {
                matches!(error.kind(), InvalidData | OutOfMemory | UnexpectedEof)
            }
            Self::Refused(problem) => {
                matches!(problem.status, 404 | 410) && !is_missing_page(problem)
            }
            Self::Patch(_) | Self::Mismatch { .. } | Self::Protocol(_) => true,
            _ => false,
        }
    }
}

pub(crate) fn verify(what: &'static str, actual: Sha256, expected: Sha256) -> Result<()> {
    if actual == expected { Ok(()) } else { Err(Error::Mismatch { what, expected, actual }) }
}

fn describe(Problem { title, detail, .. }: &Problem) -> String {
    let text = if detail.is_empty() { title.clone() } else { format!("{title}: {detail}") };
    text.replace(char::is_control, " ")
}
