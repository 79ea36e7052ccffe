//! Where `apply` gets its patch: a file, standard input or a URL.

use std::ffi::OsString;
use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use patchway_client::{HttpStream, Roots};

use super::secrets;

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
            Some(url) if is_url(url) => Self::Url(url.trim().into()),
            _ => Self::Path(argument.into()),
        }
    }
}

fn is_url(text: &str) -> bool {
    let text = text.trim().to_ascii_lowercase();
    text.starts_with("http://") || text.starts_with("https://")
}

/// `localhost:8080/…` is a path, though hardly meant as one.
fn hint(path: &Path, error: io::Error) -> io::Error {
    let text = path.to_string_lossy();
    let port = text.split_once('/').and_then(|(host, _)| host.rsplit_once(':'));
    if port.is_none_or(|(_, port)| port.parse::<u16>().is_err()) {
        return error;
    }
    io::Error::new(error.kind(), format!("{error}; a URL starts with http:// or https://"))
}

impl PatchSource {
    pub fn open(&self, roots: &Roots, patience: Option<Duration>) -> io::Result<Box<dyn Read>> {
        Ok(match self {
            Self::Path(path) => Box::new(File::open(path).map_err(|error| hint(path, error))?),
            Self::Stdin => Box::new(io::stdin()),
            Self::Url(url) => {
                let stream = HttpStream::new(url, roots);
                Box::new(patience.into_iter().fold(stream, HttpStream::with_patience))
            }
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
            Self::Url(url) => f.pad(&secrets::hide(url)),
        }
    }
}
