//! Reading a file's attributes, and setting them in the order that the kernel requires.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use xattr::FileExt;

use super::Warning;
use super::rights::Rights;

const ACL: &str = "system.posix_acl_access";
const CAPABILITY: &str = "security.capability";
/// These hold a hash or a signature of the old content, and would have the new one refused.
const OF_THE_CONTENT: [&str; 2] = ["security.ima", "security.evm"];
const SET_UID: u32 = 0o4000;
const SET_GID: u32 = 0o2000;

/// All that a file has besides its content and its times.
pub(crate) struct Attributes {
    path: PathBuf,
    metadata: Metadata,
    extended: Vec<(OsString, io::Result<Vec<u8>>)>,
}

impl Attributes {
    /// Those of the file at `path`, if there is one.
    pub fn of(path: &Path) -> Option<Self> {
        let (metadata, names) = (fs::metadata(path).ok()?, xattr::list_deref(path));
        Some(Self::new(path.into(), metadata, names, |name| xattr::get_deref(path, name)))
    }

    /// Those of `file`, which warnings call `path`.
    pub fn of_open(file: &File, path: PathBuf) -> io::Result<Self> {
        Ok(Self::new(path, file.metadata()?, file.list_xattr(), |name| file.get_xattr(name)))
    }

    fn new(
        path: PathBuf,
        metadata: Metadata,
        names: io::Result<xattr::XAttrs>,
        get: impl Fn(&OsStr) -> io::Result<Option<Vec<u8>>>,
    ) -> Self {
        let extended = names
            .into_iter()
            .flatten()
            .filter(|name| !OF_THE_CONTENT.iter().any(|it| name == it))
            .filter_map(|name| Some((name.clone(), get(&name).transpose()?)));
        Self { path, metadata, extended: extended.collect() }
    }

    /// Gives them to `file`, which must not be written afterwards: a write or a change of owner
    /// clears set-ID bits and capabilities.
    pub fn give_to(&self, file: &File) -> io::Result<Vec<Warning>> {
        // These need the right to write, which the mode may take away.
        let mut lost = self.copy_extended(file, |name| name != ACL && name != CAPABILITY);

        let acl = self.extended.iter().find(|(name, _)| name == ACL);
        let mut rights = Rights::new(
            self.metadata.mode(),
            acl.map(|(_, acl)| acl.as_deref().unwrap_or_default()),
        );
        let (old, new) = (&self.metadata, file.metadata()?);
        if new.gid() != old.gid()
            && let Err(error) = fchown(file, None, Some(old.gid()))
        {
            let reason =
                format!("{error}; its group and others now have only the rights that both had");
            lost.push(self.lost(format!("its group {}", old.gid()), reason));
            rights.mode &= !SET_GID;
            rights.narrow_for_another_group();
        }
        if new.uid() != old.uid()
            && let Err(error) = fchown(file, Some(old.uid()), None)
        {
            lost.push(self.lost(format!("its owner {}", old.uid()), error));
            rights.mode &= !SET_UID;
        }

        // The folder's default ACL may have given it one.
        if let Ok(Some(_)) = file.get_xattr(ACL) {
            file.remove_xattr(ACL)?;
        }
        if let Some(Err(error)) = rights.acl().map(|acl| file.set_xattr(ACL, &acl)) {
            lost.push(
                self.lost("its ACL", format!("{error}; those it named have lost their rights")),
            );
            rights.narrow_for_no_acl();
        }
        set_mode(file, rights.mode)?;
        lost.extend(self.copy_extended(file, |name| name == CAPABILITY));
        lost.extend(self.check_set_id(file));

        if old.nlink() > 1 {
            lost.push(self.lost("its hard links", "its other names still have the old content"));
        }
        Ok(lost)
    }

    /// Gives the file itself back what writing to it has cleared.
    pub fn restore(&self, file: &File) -> Vec<Warning> {
        // A failure shows in the check.
        let _ = set_mode(file, self.metadata.mode());
        let mut lost = self.copy_extended(file, |name| name == CAPABILITY);
        lost.extend(self.check_set_id(file));
        lost
    }

    fn copy_extended(&self, file: &File, wanted: impl Fn(&OsStr) -> bool) -> Vec<Warning> {
        let copy = |(name, value): &(OsString, io::Result<Vec<u8>>)| {
            let reason = match value {
                // A policy may forbid setting even the label that the file already has.
                Ok(value) if file.get_xattr(name).is_ok_and(|it| it.as_ref() == Some(value)) => {
                    None
                }
                Ok(value) => file.set_xattr(name, value).err().map(|error| error.to_string()),
                Err(error) => Some(error.to_string()),
            };
            Some(self.lost(format!("its attribute {}", name.display()), reason?))
        };
        self.extended.iter().filter(|(name, _)| wanted(name)).filter_map(copy).collect()
    }

    fn check_set_id(&self, file: &File) -> Option<Warning> {
        let missing = self.metadata.mode() & !file.metadata().ok()?.mode() & (SET_UID | SET_GID);
        (missing != 0).then(|| self.lost("its set-ID bits", "this user may not set them"))
    }

    fn lost(&self, what: impl Into<String>, reason: impl Display) -> Warning {
        Warning { path: self.path.clone(), what: what.into(), reason: reason.to_string() }
    }
}

/// A file system without modes refuses any change, so none is made needlessly.
pub(super) fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    let is_set = (file.metadata()?.mode() ^ mode) & 0o7777 == 0;
    if is_set { Ok(()) } else { file.set_permissions(Permissions::from_mode(mode & 0o7777)) }
}
