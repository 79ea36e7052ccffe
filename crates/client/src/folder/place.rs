//! Where a folder lies, and where the client's own files for it go.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use crate::files::{self, hidden_beside};

/// Inside a folder, the client's files are named as if they lay beside this.
const INNER_ANCHOR: &str = "folder";
const RECORD: &str = ".patchway-files";

/// A folder or a file, which need not exist.
#[derive(Clone)]
pub struct Place {
    /// With links resolved.
    pub path: PathBuf,
    /// The client's files lie beside this. It is `path`, unless that is a folder that cannot be
    /// reached by a rename from beside it: a mount point, or one whose parent may not be written to.
    pub anchor: PathBuf,
}

impl Place {
    pub fn of(path: &Path) -> io::Result<Self> {
        if !path.is_dir() {
            // Without a slash at its end.
            let path = files::resolve(path.components().as_path())?;
            return Ok(Self { anchor: path.clone(), path });
        }
        let path = fs::canonicalize(path)?;
        let inner = path.join(INNER_ANCHOR);
        let is_cut_off = files::check_replaceable(&path).is_err() || is_on_own_device(&path);
        let is_inside = hidden_beside(&inner, RECORD).exists()
            || is_cut_off && files::check_folder(&path).is_ok();
        Ok(Self { anchor: if is_inside { inner } else { path.clone() }, path })
    }

    pub fn record(&self) -> PathBuf {
        hidden_beside(&self.anchor, RECORD)
    }

    pub fn keeps_its_files_inside(&self) -> bool {
        self.anchor != self.path
    }
}

#[cfg(unix)]
fn is_on_own_device(folder: &Path) -> bool {
    let device = |path: &Path| Some(std::os::unix::fs::MetadataExt::dev(&fs::metadata(path).ok()?));
    device(folder) != folder.parent().and_then(device)
}

#[cfg(not(unix))]
fn is_on_own_device(folder: &Path) -> bool {
    folder.parent().is_none()
}
