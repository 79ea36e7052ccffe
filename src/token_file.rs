//! The admin token that `serve` makes when it is given none, and how `publish` finds it.
//!
//! The token lives in the data directory. A running server also keeps a locked note, named after
//! its address, in the user's state directory. The note says where the token is; the lock says that
//! the server is still alive, so a note left by a crash leads nowhere.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use crate::owner_only;

/// Where a server keeps its data unless told otherwise.
pub const DEFAULT_DATA_DIR: &str = "patchway-data";

const FILE_NAME: &str = "admin-token";

/// An admin token and the file that holds it.
pub struct TokenFile {
    /// The secret.
    pub token: String,
    /// The file's absolute path.
    pub path: PathBuf,
}

impl TokenFile {
    /// Reads the token in `data_dir`, first making one that only the owner can read if need be.
    pub fn load_or_create(data_dir: &Path) -> Result<Self> {
        let path = std::path::absolute(data_dir.join(FILE_NAME))?;
        if !path.exists() {
            create(data_dir, &path).with_context(|| format!("cannot create {}", path.display()))?;
        }
        owner_only::restrict(&path);
        Self::load(path)
    }

    /// Lets this user's `publish` find the token of the server bound to `address`, from any
    /// directory, for as long as the result lives.
    pub fn advertise(&self, address: SocketAddr) -> Result<Advertisement> {
        let notes = notes_dir().context("this user has no home directory")?;
        self.advertise_in(&notes, address)
            .with_context(|| format!("cannot write to {}", notes.display()))
    }

    /// The token for the server at `host` and `port`: that of a server running there, or else the
    /// one in `data_dir`. A host other than this machine's loopback never gets one.
    pub fn find(host: &str, port: u16, data_dir: &Path) -> Result<Option<Self>> {
        Self::find_in(notes_dir().as_deref(), host, port, data_dir)
    }

    fn load(path: PathBuf) -> Result<Self> {
        let text =
            fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let token = text.trim_start_matches('\u{feff}').trim().to_owned();
        ensure!(
            !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()),
            "{} must hold one token of printable ASCII; delete it to have a new one made",
            path.display()
        );
        Ok(Self { token, path })
    }

    fn advertise_in(&self, notes: &Path, address: SocketAddr) -> io::Result<Advertisement> {
        owner_only::create_folder(notes)?;
        owner_only::restrict(notes);
        let mut note = NamedTempFile::new_in(notes)?;
        note.write_all(self.path.to_string_lossy().as_bytes())?;
        note.as_file().lock_shared()?;
        let path = notes.join(note_name(address.ip(), address.port()));
        Ok(Advertisement { _lock: note.persist(&path)?, path })
    }

    fn find_in(notes: Option<&Path>, host: &str, port: u16, data: &Path) -> Result<Option<Self>> {
        let listeners = loopback_listeners(host);
        if listeners.is_empty() {
            return Ok(None);
        }
        let advertised =
            listeners.into_iter().find_map(|ip| read_live_note(&notes?.join(note_name(ip, port))));
        let stored = || Some(data.join(FILE_NAME)).filter(|path| path.exists());
        advertised.or_else(stored).map(Self::load).transpose()
    }
}

/// Keeps a server's token findable until dropped.
pub struct Advertisement {
    path: PathBuf,
    _lock: File,
}

impl Drop for Advertisement {
    fn drop(&mut self) {
        // A note that stays behind is unlocked, and so ignored.
        let _ = fs::remove_file(&self.path);
    }
}

fn create(data_dir: &Path, path: &Path) -> io::Result<()> {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret)?;
    fs::create_dir_all(data_dir)?;
    // A temporary file is born with mode 0600.
    let mut file = NamedTempFile::new_in(data_dir)?;
    writeln!(file, "{}", hex::encode(secret))?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        // Losing a race to another server is fine: both then read the winner's token.
        Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => Err(failure.error),
        _ => Ok(()),
    }
}

fn notes_dir() -> Option<PathBuf> {
    Some(patchway_client::state_folder()?.join("servers"))
}

fn note_name(ip: IpAddr, port: u16) -> String {
    format!("{ip}_{port}").replace(':', "-")
}

fn read_live_note(path: &Path) -> Option<PathBuf> {
    let mut note = File::open(path).ok()?;
    let Err(TryLockError::WouldBlock) = note.try_lock() else { return None };
    let mut token_path = String::new();
    note.read_to_string(&mut token_path).ok()?;
    Some(token_path.into())
}

/// The addresses that a server reached as `host` may be bound to; none unless `host` is loopback.
fn loopback_listeners(host: &str) -> Vec<IpAddr> {
    let mut listeners = match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(ip) if ip.is_loopback() => vec![ip],
        Err(_) if host.eq_ignore_ascii_case("localhost") => {
            vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
        }
        _ => return Vec::new(),
    };
    listeners.extend([IpAddr::from(Ipv4Addr::UNSPECIFIED), Ipv6Addr::UNSPECIFIED.into()]);
    listeners
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_made_once_for_the_owner_alone() {
        let dir = tempfile::tempdir().unwrap();
        let made = TokenFile::load_or_create(&dir.path().join("data")).unwrap();
        assert_eq!(TokenFile::load_or_create(&dir.path().join("data")).unwrap().token, made.token);
        #[cfg(unix)]
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&made.path.metadata().unwrap()), 0o100600);
    }

    #[test]
    fn a_token_is_found_from_elsewhere_only_while_its_server_runs() {
        let dir = tempfile::tempdir().unwrap();
        let (notes, elsewhere) = (dir.path().join("notes"), dir.path().join("elsewhere"));
        let made = TokenFile::load_or_create(dir.path()).unwrap();
        let find = |host, port| {
            TokenFile::find_in(Some(&notes), host, port, &elsewhere).unwrap().map(|file| file.token)
        };
        let running = made.advertise_in(&notes, (Ipv4Addr::LOCALHOST, 9000).into()).unwrap();
        assert_eq!(find("localhost", 9000), Some(made.token.clone()));
        assert_eq!(find("127.0.0.1", 9001), None);

        let note = running.path.clone();
        drop(running);
        fs::write(note, made.path.to_str().unwrap()).unwrap();
        assert_eq!(find("127.0.0.1", 9000), None, "a crashed server's note is ignored");
    }

    #[test]
    fn only_loopback_hosts_get_a_token() {
        let dir = tempfile::tempdir().unwrap();
        TokenFile::load_or_create(dir.path()).unwrap();
        let found = |host| TokenFile::find_in(None, host, 80, dir.path()).unwrap().is_some();
        assert!(found("127.0.0.1") && found("[::1]"));
        assert!(!found("192.0.2.1") && !found("localhost.invalid"));
    }
}
