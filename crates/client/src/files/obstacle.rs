//! What would keep a file from being replaced, found out before the work is done.

pub(crate) use system::{check_folder, check_not_planted, check_replaceable};

#[cfg(unix)]
mod system {
    use std::fs::{self, Metadata};
    use std::io::{self, ErrorKind};
    use std::os::unix::fs::MetadataExt;
    use std::path::Path;

    use rustix::fs::{Access, AtFlags, CWD, Mode, accessat};
    use rustix::io::Errno;

    use crate::files::paths::folder_of;

    const ROOT: u32 = 0;

    /// Fails if nothing can be renamed to `path`, which has been resolved and need not exist.
    pub fn check_replaceable(path: &Path) -> io::Result<()> {
        let folder = folder_of(path);
        if Flags::of(path).is_mount_point {
            let why = "it is a mount point, so it cannot be replaced; mount its folder instead, \
                       or apply a crau-in-place payload with --in-place";
            return Err(io::Error::new(ErrorKind::ResourceBusy, why));
        }
        check_folder(folder)?;
        if Flags::of(path).is_frozen {
            return denied("it is immutable or append-only; lift that with `chattr -ia`");
        }
        let user = rustix::process::geteuid().as_raw();
        match (fs::symlink_metadata(path), sticky(folder)) {
            (Ok(file), Some(folder)) if ![ROOT, file.uid(), folder.uid()].contains(&user) => {
                denied(
                    "it is another user's, in a sticky folder, so only they can replace it; \
                 run this as its owner",
                )
            }
            _ => Ok(()),
        }
    }

    /// Fails if no file can be made and renamed in `folder`.
    pub fn check_folder(folder: &Path) -> io::Result<()> {
        if Flags::of(folder).is_frozen {
            return denied("its folder is immutable or append-only; lift that with `chattr -ia`");
        }
        match accessat(CWD, folder, Access::WRITE_OK, AtFlags::EACCESS) {
            Err(Errno::ROFS) => Err(io::Error::new(
                ErrorKind::ReadOnlyFilesystem,
                "its folder is on a read-only file system; mount that for writing",
            )),
            Err(Errno::ACCESS) => denied(
                "permission denied: this user may not write to its folder; \
                 allow that, or run this as one who may",
            ),
            _ => Ok(()),
        }
    }

    /// Fails if `helper` belongs to a user who could make it, but could not have changed `file`.
    pub fn check_not_planted(helper: &Path, file: &Path) -> io::Result<()> {
        let owner = |path| Some(fs::symlink_metadata(path).ok()?.uid());
        let Some((maker, folder)) = owner(helper).zip(sticky(folder_of(file))) else {
            return Ok(());
        };
        let user = rustix::process::geteuid().as_raw();
        if [ROOT, user, folder.uid()].contains(&maker) || owner(file) == Some(maker) {
            return Ok(());
        }
        denied("another user has put it into this shared folder; have it deleted")
    }

    fn denied(why: &str) -> io::Result<()> {
        Err(io::Error::new(ErrorKind::PermissionDenied, why))
    }

    fn sticky(folder: &Path) -> Option<Metadata> {
        let is_sticky = |it: &Metadata| Mode::from_raw_mode(it.mode() as _).contains(Mode::SVTX);
        fs::metadata(folder).ok().filter(is_sticky)
    }

    /// What only Linux tells. Elsewhere the rename fails.
    #[derive(Default)]
    struct Flags {
        is_mount_point: bool,
        is_frozen: bool,
    }

    impl Flags {
        #[cfg(target_os = "linux")]
        fn of(path: &Path) -> Self {
            use rustix::fs::{StatxAttributes as Is, StatxFlags, statx};
            let Ok(status) = statx(CWD, path, AtFlags::empty(), StatxFlags::empty()) else {
                return Self::default();
            };
            Self {
                is_mount_point: status.stx_attributes.contains(Is::MOUNT_ROOT),
                is_frozen: status.stx_attributes.intersects(Is::IMMUTABLE | Is::APPEND),
            }
        }

        #[cfg(not(target_os = "linux"))]
        fn of(_: &Path) -> Self {
            Self::default()
        }
    }
}

#[cfg(not(unix))]
mod system {
    use std::{io, path::Path};

    pub fn check_replaceable(_: &Path) -> io::Result<()> {
        Ok(())
    }

    pub fn check_folder(_: &Path) -> io::Result<()> {
        Ok(())
    }

    pub fn check_not_planted(_: &Path, _: &Path) -> io::Result<()> {
        Ok(())
    }
}
