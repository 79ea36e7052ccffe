//! What differs from one operating system to the next.

use std::ffi::OsStr;
use std::io;
use std::path::Path;

use cap_fs_ext::MetadataExt;
use cap_std::fs::{Dir, Metadata};

pub use self::names_and_modes::*;
use crate::{Error, Result};

/// Beyond this many files or folders, flushing their whole file system is quicker than flushing each.
const MAX_SINGLE_FLUSHES: usize = 64;

/// What tells one file from another, whatever its names.
pub fn identity(metadata: &Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}

/// Makes `count` things durable, which lie on the file system of `place`. `each` does so one by one.
pub fn flush(place: &Path, count: usize, each: impl FnOnce() -> Result<()>) -> Result<()> {
    match (count > MAX_SINGLE_FLUSHES).then(|| flush_file_system(place)) {
        Some(Err(error)) if error.kind() == io::ErrorKind::Unsupported => each(),
        Some(flushed) => flushed.map_err(Error::file(place)),
        None => each(),
    }
}

#[cfg_attr(not(target_os = "linux"), allow(unused))]
fn flush_file_system(place: &Path) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    return Ok(rustix::fs::syncfs(std::fs::File::open(place)?)?);
    #[cfg(not(target_os = "linux"))]
    Err(io::ErrorKind::Unsupported.into())
}

/// Whether the system has [`exchange`]. A file system may lack it all the same.
pub const CAN_EXCHANGE: bool = cfg!(any(target_os = "linux", target_vendor = "apple"));

/// Swaps two entries in one step.
#[cfg_attr(not(any(target_os = "linux", target_vendor = "apple")), allow(unused))]
pub fn exchange(folder: &Dir, name: &OsStr, other: &Dir, other_name: &OsStr) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_vendor = "apple"))]
    return {
        let swap = rustix::fs::RenameFlags::EXCHANGE;
        Ok(rustix::fs::renameat_with(folder, name, other, other_name, swap)?)
    };
    #[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(unix)]
mod names_and_modes {
    use std::ffi::OsStr;
    use std::fs::{File, Permissions};
    use std::io;
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::PermissionsExt;

    use cap_std::fs::{Dir, FileTypeExt, Metadata, MetadataExt};
    use rustix::fs::{AtFlags, Gid, Uid};

    const SET_GID: u32 = 0o2000;

    pub fn os_name(name: &[u8]) -> io::Result<&OsStr> {
        Ok(OsStr::from_bytes(name))
    }

    pub fn is_link_in_the_way(error: &io::Error) -> bool {
        error.raw_os_error() == Some(rustix::io::Errno::LOOP.raw_os_error())
    }

    pub fn make_link(folder: &Dir, name: &OsStr, target: &[u8]) -> io::Result<()> {
        folder.symlink_contents(OsStr::from_bytes(target), name)
    }

    /// What an entry is that is no file, link or folder.
    pub fn special_kind(metadata: &Metadata) -> &'static str {
        match metadata.file_type() {
            kind if kind.is_socket() => "a socket",
            kind if kind.is_fifo() => "a named pipe",
            _ => "a device",
        }
    }

    /// `None` where the system has no such bit.
    pub fn is_executable(metadata: &Metadata) -> Option<bool> {
        Some(metadata.mode() & 0o100 != 0)
    }

    /// Lets those run `file` who may read it, or nobody. A file system without modes refuses.
    pub fn set_executable(file: &File, is_executable: bool) -> io::Result<()> {
        let mode = file.metadata()?.permissions().mode() & 0o7777;
        let wanted = if is_executable { mode | 0o100 | (mode & 0o044) >> 2 } else { mode & !0o111 };
        if (mode & 0o100 != 0) != is_executable {
            let _ = file.set_permissions(Permissions::from_mode(wanted));
        }
        Ok(())
    }

    /// Lets its owner empty a folder.
    pub fn unlock(folder: &File) {
        let _ = folder.set_permissions(Permissions::from_mode(0o700));
    }

    /// Who gets the new entries of a folder, where that is not whoever makes them.
    #[derive(Clone, Copy, Default)]
    pub struct Owner(Option<Uid>, Option<Gid>);

    impl Owner {
        /// What root makes must not keep the owner of `folder` from updating it.
        pub fn of(folder: &Metadata) -> Self {
            let is_for_another = rustix::process::geteuid().is_root() && folder.uid() != 0;
            let shares_group = is_for_another || folder.mode() & SET_GID != 0;
            Self(
                is_for_another.then(|| Uid::from_raw(folder.uid())),
                shares_group.then(|| Gid::from_raw(folder.gid())),
            )
        }

        /// If that is not allowed, the entry stays its maker's.
        pub fn give(self, folder: &Dir, name: &OsStr) {
            if self.0.is_some() || self.1.is_some() {
                let _ =
                    rustix::fs::chownat(folder, name, self.0, self.1, AtFlags::SYMLINK_NOFOLLOW);
            }
        }
    }

    /// Lets those read a record who may list its `folder`.
    pub fn share_like(record: &File, folder: &Metadata) {
        let _ = record.set_permissions(Permissions::from_mode(0o600 | folder.mode() & 0o044));
        let _ = std::os::unix::fs::fchown(record, Some(folder.uid()), Some(folder.gid()));
    }
}

#[cfg(not(unix))]
mod names_and_modes {
    use std::ffi::OsStr;
    use std::fs::File;
    use std::io;

    use cap_std::fs::{Dir, Metadata};

    pub fn os_name(name: &[u8]) -> io::Result<&OsStr> {
        let name = str::from_utf8(name).ok().filter(|name| !name.contains(['\\', ':']));
        name.map(OsStr::new).ok_or_else(|| io::Error::other("this system cannot have such a name"))
    }

    pub fn is_link_in_the_way(_: &io::Error) -> bool {
        false
    }

    pub fn make_link(_: &Dir, _: &OsStr, _: &[u8]) -> io::Result<()> {
        Err(io::Error::other("symbolic links cannot be installed on this system"))
    }

    pub fn special_kind(_: &Metadata) -> &'static str {
        "a device"
    }

    pub fn is_executable(_: &Metadata) -> Option<bool> {
        None
    }

    pub fn set_executable(_: &File, _: bool) -> io::Result<()> {
        Ok(())
    }

    pub fn unlock(_: &File) {}

    #[derive(Clone, Copy, Default)]
    pub struct Owner;

    impl Owner {
        pub fn of(_: &Metadata) -> Self {
            Self
        }

        pub fn give(self, _: &Dir, _: &OsStr) {}
    }

    pub fn share_like(_: &File, _: &Metadata) {}
}
