//! What every folder release obeys. No entry that passes can lead outside its folder.

use super::{Entry, Kind, compare_paths};
use crate::{Error, Result};

/// The most files, links and folders in a release.
pub const MAX_ENTRIES: usize = 1_000_000;
/// The most names in a path.
pub const MAX_DEPTH: usize = 128;
/// No name at the top of a release starts like this, in either case. A client may keep its own files
/// there.
pub const RESERVED_PREFIX: &str = ".folder.patchway";

/// What Linux takes, for a name and for a path or a link's target.
const MAX_NAME_LEN: usize = 255;
pub const MAX_PATH_LEN: usize = 4095;
/// The most bytes of all paths and targets together. It bounds a manifest's memory.
pub const MAX_TEXT_LEN: usize = 128 << 20;
/// The most bytes of all files together.
const MAX_SIZE: u64 = 1 << 40;

/// Checks a release's entries as they come.
#[derive(Default)]
pub struct Rules {
    last_path: Vec<u8>,
    last_is_folder: bool,
    count: usize,
    text_len: usize,
    size: u64,
}

impl Rules {
    pub fn admit(&mut self, entry: &Entry) -> Result<()> {
        if let Some(fault) = fault_of(entry).or_else(|| self.fault_of_place(&entry.path)) {
            let path = String::from_utf8_lossy(&entry.path);
            return Err(Error::bad_folder(format!(
                "\"{:.300}\" {fault}",
                path.escape_debug().to_string()
            )));
        }
        self.last_path.clone_from(&entry.path);
        self.last_is_folder = entry.kind == Kind::Folder;
        self.count += 1;
        self.text_len += entry.path.len();
        if let Kind::Link(target) = &entry.kind {
            self.text_len += target.len();
        }
        self.size = self.size.saturating_add(entry.size());
        Err(Error::bad_folder(if self.count > MAX_ENTRIES {
            format!("it has more than {MAX_ENTRIES} entries")
        } else if self.text_len > MAX_TEXT_LEN {
            format!("its paths have more than {MAX_TEXT_LEN} bytes together")
        } else if self.size > MAX_SIZE {
            format!("its files have more than {MAX_SIZE} bytes together")
        } else {
            return Ok(());
        }))
    }

    fn fault_of_place(&self, path: &[u8]) -> Option<String> {
        if compare_paths(&self.last_path, path).is_ge() {
            return Some("is listed twice, or out of order".into());
        }
        // In this order, its folder is the last entry or holds that.
        let folder = &path[..path.iter().rposition(|&byte| byte == b'/')?];
        match self.last_path.strip_prefix(folder) {
            Some([b'/', ..]) => None,
            Some([]) if self.last_is_folder => None,
            Some([]) => Some("lies beneath a file or a link".into()),
            _ => Some("lies in a folder that is not listed".into()),
        }
    }
}

fn fault_of(Entry { path, kind }: &Entry) -> Option<String> {
    let names = || path.split(|&byte| byte == b'/');
    let start = path.get(..RESERVED_PREFIX.len()).unwrap_or_default();
    let is_bad_target = |it: &[u8]| !(1..=MAX_PATH_LEN).contains(&it.len()) || it.contains(&0);
    Some(if names().any(|name| matches!(name, b"" | b"." | b"..")) || path.contains(&0) {
        "is not a plain path inside the folder".into()
    } else if names().any(|name| name.len() > MAX_NAME_LEN) {
        format!("has a name of more than {MAX_NAME_LEN} bytes")
    } else if path.len() > MAX_PATH_LEN {
        format!("is a path of more than {MAX_PATH_LEN} bytes")
    } else if names().count() > MAX_DEPTH {
        format!("is more than {MAX_DEPTH} names deep")
    } else if start.eq_ignore_ascii_case(RESERVED_PREFIX.as_bytes()) {
        "has a name that is kept for the client's own files".into()
    } else if matches!(kind, Kind::Link(target) if is_bad_target(target)) {
        format!("is a link whose target is not 1 to {MAX_PATH_LEN} bytes without a NUL")
    } else {
        return None;
    })
}
