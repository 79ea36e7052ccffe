//! What a new file takes over from the one that it replaces: owner, mode, ACL and extended
//! attributes. What cannot be kept is a [`Warning`], and gives nobody a right that they lacked.

#[cfg(unix)]
mod executable;
#[cfg(unix)]
mod rights;
#[cfg(unix)]
mod unix;

use std::path::PathBuf;

#[cfg(unix)]
pub(super) use self::executable::allow_running;
#[cfg(not(unix))]
pub(crate) use self::portable::{Attributes, allow_running};
#[cfg(unix)]
pub(crate) use self::unix::Attributes;

/// Something that a file had before an update, and now lacks.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{} did not keep {what}: {reason}", path.display())]
#[non_exhaustive]
pub struct Warning {
    /// The file.
    pub path: PathBuf,
    /// What it lost, such as `its owner 0` or `its attribute security.capability`.
    pub what: String,
    /// Why, and what follows from it.
    pub reason: String,
}

#[cfg(not(unix))]
mod portable {
    use std::fs::{self, File, Permissions};
    use std::{io, path::Path};

    use super::Warning;

    pub struct Attributes(Permissions);

    impl Attributes {
        pub fn of(path: &Path) -> Option<Self> {
            Some(Self(fs::metadata(path).ok()?.permissions()))
        }

        pub fn of_open(file: &File, _: std::path::PathBuf) -> io::Result<Self> {
            Ok(Self(file.metadata()?.permissions()))
        }

        pub fn give_to(&self, file: &File) -> io::Result<Vec<Warning>> {
            file.set_permissions(self.0.clone()).map(|()| Vec::new())
        }

        pub fn restore(&self, _: &File) -> Vec<Warning> {
            Vec::new()
        }
    }

    pub fn allow_running(_: &File, _: &Path) -> io::Result<()> {
        Ok(())
    }
}
