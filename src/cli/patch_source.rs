//! Where `apply` gets its patch: a file, standard input or a URL.

use std::ffi::OsString;
use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use patchway_client::{HttpStream, Roots};

#[derive(Clone)]
pub enum PatchSource {
    Path(PathBuf),
    Stdin,
    Url(String),
}

impl From<OsString> for PatchSource {
    fn from(argument: OsString) -> Self {
        match argument.to_str() {
            Some("-") => Self::Stdin,
            Some(url) if url.starts_with("http://") || url.starts_with("https://") => {
                Self::Url(url.into())
            }
            _ => Self::Path(argument.into()),
        }
    }
}

impl PatchSource {
    pub fn open(&self, roots: &Roots) -> io::Result<Box<dyn Read>> {
        Ok(match self {
            Self::Path(path) => Box::new(File::open(path)?),
            Self::Stdin => Box::new(io::stdin()),
            Self::Url(url) => Box::new(HttpStream::new(url, roots)),
        })
    }

    /// The path, if the patch is a regular file and so can be read twice.
    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::Path(path) if path.is_file() => Some(path),
            _ => None,
        }
    }
}

impl fmt::Display for PatchSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => path.display().fmt(f),
            Self::Stdin => f.pad("standard input"),
            // A query may hold a signature, which does not belong in a log.
            Self::Url(url) => f.pad(url.split_once('?').map_or(url, |(address, _)| address)),
        }
    }
}
