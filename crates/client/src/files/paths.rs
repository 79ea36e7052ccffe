//! Where a file really lies, and the names of what is kept beside it.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::wire::Sha256;

pub(crate) const TEMPORARY_PREFIX: &str = ".patchway-";
/// As many as Linux follows.
const MAX_LINKS: usize = 40;
/// The longest name on most file systems, in bytes.
const MAX_NAME_LEN: usize = 255;
/// What a shortened name keeps of the name and of its hash. With any suffix, that fits the 143 bytes
/// of eCryptfs. Changing either would lose the trust records of long names.
const KEPT_NAME_LEN: usize = 64;
const KEPT_HASH_LEN: usize = 32;

/// The file that `path` leads to. It need not exist, but its folder must.
pub(crate) fn resolve(path: &Path) -> io::Result<PathBuf> {
    if path.to_string_lossy().ends_with(std::path::is_separator) {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        match fs::read_link(&path) {
            Ok(target) => path = folder_of(&path).join(target),
            Err(_) => return fs::metadata(folder_of(&path)).map(|_| path),
        }
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

/// The path `.NAME` and `suffix`, in the folder of `file`. Where that is too long, the start of NAME
/// and its hash stand for it.
pub(crate) fn hidden_beside(file: &Path, suffix: &str) -> PathBuf {
    let hidden = |name: &OsStr| {
        file.with_file_name(OsString::from_iter([".".as_ref(), name, suffix.as_ref()]))
    };
    let name = file.file_name().unwrap_or_default();
    let whole = hidden(name);
    // Some file systems allow less, and some count characters.
    let is_too_long = fs::symlink_metadata(&whole).is_err_and(|error| {
        error.kind() == io::ErrorKind::InvalidFilename
            || 1 + name.len() + suffix.len() > MAX_NAME_LEN
    });
    if !is_too_long {
        return whole;
    }
    let (text, hash) = (name.to_string_lossy(), Sha256::of(name.as_encoded_bytes()));
    let start = &text[..text.floor_char_boundary(KEPT_NAME_LEN)];
    hidden(format!("{start}~{hash:.KEPT_HASH_LEN$}").as_ref())
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// Makes a rename durable where the system allows. The file is in place either way.
pub(crate) fn sync_folder_of(path: &Path) {
    let _ = File::open(folder_of(path)).and_then(|folder| folder.sync_all());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_name_that_does_not_fit_is_shortened_and_stays_distinct() {
        let dir = tempfile::tempdir().unwrap();
        let hidden = |name: &str| hidden_beside(&dir.path().join(name), ".patchway");
        let fits = "a".repeat(245);
        assert_eq!(hidden(&fits), dir.path().join(format!(".{fits}.patchway")));
        let [one, other] = ["1", "2"].map(|end| hidden(&format!("{}{end}", "€".repeat(84))));
        assert_ne!(one, other);
        assert_eq!(one.file_name().unwrap().len(), 106);
    }
}
