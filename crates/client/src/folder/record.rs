//! Which release a folder has, and how its files looked when they were last known to be right.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cap_std::fs::Metadata;
use patchway_delta::folder::{Digest, Manifest};

use super::system::{is_executable, share_like};
use crate::files::{read_if_there, write_by_draft};
use crate::{Error, Result};

/// After this line come the app's name and a line break, the release's hash, that of the one which it
/// follows, a stamp for each entry and the manifest.
const FIRST_LINE: &[u8] = b"patchway files 1\n";
/// A byte, 0 for none and else 1 plus whether it is executable, and the time.
const STAMP_LEN: usize = 9;
/// Longer than a step of the clock that gives files their times.
const TICK: Duration = Duration::from_millis(12);

/// With a file's size, what shows that it has not been touched.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    /// Of its last change, in nanoseconds since the Unix epoch, wrapping.
    pub time: u64,
    /// As the file system has it, which may be one that knows no modes.
    is_executable: bool,
}

impl Stamp {
    pub fn of(metadata: &Metadata) -> Self {
        let time = metadata.modified().map_or(UNIX_EPOCH, |time| time.into_std());
        Self { time: nanoseconds(time), is_executable: is_executable(metadata).unwrap_or(false) }
    }

    /// Waits until a further change to the file would give it another time.
    pub fn outwait(self) {
        let age = Duration::from_nanos(nanoseconds(SystemTime::now()).wrapping_sub(self.time));
        std::thread::sleep(TICK.saturating_sub(age));
    }

    fn to_bytes(stamp: Option<Self>) -> [u8; STAMP_LEN] {
        let mut bytes = [0; STAMP_LEN];
        if let Some(Self { time, is_executable }) = stamp {
            bytes[0] = 1 + u8::from(is_executable);
            bytes[1..].copy_from_slice(&time.to_le_bytes());
        }
        bytes
    }

    fn from_bytes(&[mark, time @ ..]: &[u8; STAMP_LEN]) -> Option<Self> {
        (mark != 0).then(|| Self { time: u64::from_le_bytes(time), is_executable: mark == 2 })
    }
}

fn nanoseconds(time: SystemTime) -> u64 {
    match time.duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_nanos() as u64,
        Err(before) => (before.duration().as_nanos() as u64).wrapping_neg(),
    }
}

#[derive(Clone)]
pub struct Record {
    /// Empty if the release came from no server.
    pub app: String,
    pub manifest: Rc<Manifest>,
    /// One for each entry.
    pub stamps: Vec<Option<Stamp>>,
    /// For a switch that is still to come, the release that it starts from. Zeros if there is none.
    pub follows: Digest,
}

impl Record {
    /// One that vouches for no file.
    pub fn unstamped(app: &str, manifest: Rc<Manifest>) -> Self {
        let stamps = vec![None; manifest.entries().len()];
        Self { app: app.into(), stamps, manifest, follows: Digest::default() }
    }

    /// A damaged record counts as none: the folder is then recognised by its files.
    pub fn read(path: &Path) -> Result<Option<Self>> {
        Ok(read_if_there(path).map_err(Error::file(path))?.and_then(|bytes| Self::parse(&bytes)))
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let manifest = Manifest::parse(bytes).ok()?;
        let rest = bytes.strip_prefix(FIRST_LINE)?.strip_suffix(manifest.as_bytes())?;
        let (app, rest) = rest.split_at(rest.iter().position(|&byte| byte == b'\n')?);
        let (&follows, rest) = rest[1..].strip_prefix(&manifest.sha256())?.split_first_chunk()?;
        let (stamps, []) = rest.as_chunks() else { return None };
        let stamps = Vec::from_iter(stamps.iter().map(Stamp::from_bytes));
        let app = str::from_utf8(app).ok()?.into();
        (stamps.len() == manifest.entries().len()).then(|| Self {
            app,
            manifest: manifest.into(),
            stamps,
            follows,
        })
    }

    /// Puts it at `path` durably and in one step, by way of `draft`. It describes `folder`.
    pub fn write(&self, path: &Path, draft: &Path, folder: Option<&Metadata>) -> Result<()> {
        let fill = |file: &File| {
            folder.inspect(|folder| share_like(file, folder));
            let mut out = BufWriter::new(file);
            out.write_all(&[FIRST_LINE, self.app.as_bytes(), b"\n"].concat())?;
            out.write_all([self.manifest.sha256(), self.follows].as_flattened())?;
            self.stamps.iter().try_for_each(|&stamp| out.write_all(&Stamp::to_bytes(stamp)))?;
            out.write_all(self.manifest.as_bytes())?;
            out.flush()
        };
        write_by_draft(path, draft, fill).map_err(Error::file(path))
    }
}
