//! The client's own small files, which are read and written whole.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use super::paths::sync_folder_of;

/// `None` if there is no such file.
pub(crate) fn read_if_there(path: &Path) -> io::Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        bytes => bytes.map(Some),
    }
}

/// Has `fill` write the file `draft`, and puts that at `path` durably and in one step.
pub(crate) fn write_by_draft(
    path: &Path,
    draft: &Path,
    fill: impl FnOnce(&File) -> io::Result<()>,
) -> io::Result<()> {
    let file = File::create(draft)?;
    fill(&file)?;
    file.sync_all()?;
    drop(file);
    fs::rename(draft, path).map(|()| sync_folder_of(path))
}
