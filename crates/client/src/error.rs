//! Everything that can go wrong, each as one line that names the cause.

use std::io;
use std::path::{Path, PathBuf};

use crate::wire::{Problem, Sha256};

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
    Patch(#[from] patchway_delta::Error),
    /// Another process is updating the same file.
    #[error("another update of this file is running")]
    Busy,
    /// A device is to be updated in place, and its journal has no durable home.
    #[error("{} is a device, so its journal needs a state folder", .0.display())]
    NoStateDir(PathBuf),
    /// The token cannot be sent in a header.
    #[error("the admin token must be printable ASCII")]
    InvalidToken,
}

impl Error {
    pub(crate) fn file(path: &Path) -> impl Fn(io::Error) -> Self + '_ {
        |source| Self::File { path: path.into(), source }
    }

    pub(crate) fn connection(url: &str, source: io::Error) -> Self {
        // The rest of a URL may hold a signature, which does not belong in a log.
        let server = url.split('/').take(3).collect::<Vec<_>>().join("/");
        Self::Connection { server, source }
    }

    /// Whether the same request may succeed a moment later.
    pub(crate) fn is_transient(&self) -> bool {
        match self {
            Self::Connection { .. } => true,
            Self::Refused(problem) => matches!(problem.status, 408 | 429 | 500..),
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
