//! A name for this device that keeps its place in a rollout, and tells nothing else.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::wire::{AppName, Sha256};

const MACHINE_IDS: [&str; 2] = ["/etc/machine-id", "/var/lib/dbus/machine-id"];
/// A machine id is 128 bits in hexadecimal. An image that has not booted yet has less in its place.
const ID_LEN: usize = 32;

/// A stable [`Query::client_id`](crate::Query::client_id) that differs from app to app: a hash of
/// the machine's id or, without one, of a random number kept in the user's state folder.
pub fn default_client_id(app: &AppName) -> Option<String> {
    let secret = MACHINE_IDS.iter().find_map(|path| read(path.as_ref()));
    let secret = secret.or_else(|| kept_in(&state_folder()?))?;
    let hash = Sha256::of(format!("patchway client 1\n{app}\n{secret}\n").as_bytes());
    Some(hash.to_string()[..ID_LEN].into())
}

/// Where Patchway keeps what belongs to this user: `patchway` in `$XDG_STATE_HOME`.
pub fn state_folder() -> Option<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME")
        .map(PathBuf::from)
        .filter(|path| path.is_absolute())
        .or_else(|| Some(std::env::home_dir()?.join(".local/state")))?;
    Some(state.join("patchway"))
}

fn read(path: &Path) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim().to_owned()).filter(|id| id.len() >= ID_LEN)
}

fn kept_in(folder: &Path) -> Option<String> {
    let path = folder.join("client-id");
    let create = || -> io::Result<()> {
        let mut secret = [0; ID_LEN / 2];
        getrandom::fill(&mut secret)?;
        fs::create_dir_all(folder)?;
        let mut file = NamedTempFile::new_in(folder)?;
        writeln!(file, "{}", hex::encode(secret))?;
        file.as_file().sync_all()?;
        Ok(file.persist_noclobber(&path).map(drop)?)
    };
    read(&path).or_else(|| {
        // Whoever loses a race to create it reads the winner's.
        let _ = create();
        read(&path)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_random_id_is_made_once_for_each_folder() {
        let dir = tempfile::tempdir().unwrap();
        let id = |name| kept_in(&dir.path().join(name)).unwrap();
        assert_eq!(id("a"), id("a"));
        assert_ne!(id("a"), id("b"));
    }
}
