//! Files and folders that hold secrets, and so are their owner's alone, whatever the umask.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

/// The permission bits of the group and of everyone else.
const OTHERS: u32 = 0o077;

/// Opens a file for writing, and makes it if need be.
pub fn open_file(path: &Path) -> io::Result<File> {
    File::options().write(true).create(true).truncate(false).mode(0o600).open(path)
}

/// Makes a folder, unless it is there. Its missing parents are for the umask to decide.
pub fn create_folder(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Takes from others what rights they have to `path`, if it is there. That may be beyond this user,
/// as on a read-only mount, which is no reason to stop.
pub fn restrict(path: &Path) {
    let Ok(mode) = fs::metadata(path).map(|file| file.permissions().mode()) else { return };
    if mode & OTHERS == 0 {
        return;
    }
    let name = path.display();
    match fs::set_permissions(path, Permissions::from_mode(mode & !OTHERS)) {
        Ok(()) => tracing::info!("{name} is now its owner's alone"),
        Err(error) => {
            tracing::warn!(%error, "other users may read the secrets in {name}; run `chmod go= {name}`");
        }
    }
}
