//! How far back a file may go: the record `.NAME.patchway-trust` beside it.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Distrust, Verifier, now};
use crate::files::{self, hidden_beside};
use crate::staging::{Part, Staging};
use crate::wire::{AppName, Plan, Platform, Sha256, Signature, Target};
use crate::{Error, Result, UpdateOptions};

/// Far above any record.
const MAX_RECORD_BYTES: u64 = 64 << 10;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Record {
    app: AppName,
    platform: Platform,
    /// The release that was last accepted.
    accepted: Option<Target>,
    /// What is accepted as soon as the file has its hash. It is written before the file changes, so
    /// a crash after the swap loses no protection, and a failed download raises no floor.
    pending: Option<Target>,
}

/// The signature checks of one update, which holds the file's lock.
pub(crate) struct Floor<'a> {
    pub verifier: Verifier<'a>,
    staging: &'a Staging,
    file: PathBuf,
    path: PathBuf,
    record: Record,
}

impl<'a> Floor<'a> {
    /// A damaged record is an error, unless going back is allowed anyway.
    pub fn open(
        file: &Path,
        staging: &'a Staging,
        verifier: Verifier<'a>,
        allow_downgrade: bool,
    ) -> Result<Self> {
        let path = hidden_beside(file, ".patchway-trust");
        files::check_not_planted(&path, file).map_err(Error::file(&path))?;
        let stored = match read(&path) {
            Err(Error::DamagedRecord(_)) if allow_downgrade => None,
            stored => stored?,
        };
        let (app, platform) = (verifier.app.clone(), verifier.platform.clone());
        let stored = stored.filter(|record| record.app == app && record.platform == platform);
        let record = stored.unwrap_or(Record { app, platform, accepted: None, pending: None });
        Ok(Self { verifier, staging, file: file.into(), path, record })
    }

    /// Refuses the plan's target, or notes that the file, whose hash is `have`, is to become it.
    pub fn admit(
        &mut self,
        plan: &Plan,
        have: Option<Sha256>,
        options: &UpdateOptions,
    ) -> Result<()> {
        let target = &plan.target;
        let refuse = |reason| Error::untrusted(target, reason);
        let offered_at = self.verifier.verify(target).map_err(refuse)?.signed_at();
        let current = plan.current.as_ref();
        let current =
            current.filter(|it| Some(it.sha256) == have && self.verifier.verify(it).is_ok());
        let floor = self.accepted().into_iter().chain(current).max_by_key(|it| signed_at(it));

        let pending = match floor.filter(|floor| offered_at < signed_at(floor)) {
            None => target,
            Some(_) if options.allow_downgrade => target,
            // An old signature of the same bytes is harmless as long as it lowers nothing.
            Some(floor) if [Some(floor.sha256), have].contains(&Some(target.sha256)) => floor,
            Some(_) if options.query.to.is_some() => target,
            Some(floor) => return Err(refuse(Distrust::Downgrade(floor.version.clone()))),
        };
        let pending = Some(pending.clone()).filter(|it| Some(it) != self.record.accepted.as_ref());
        self.store(Record { pending, ..self.record.clone() })
    }

    /// Ends an update, this run's or an interrupted one's, that left the file with the hash `have`.
    pub fn settle(&mut self, have: Option<Sha256>) -> Result<()> {
        let mut record = self.record.clone();
        let arrived = record.pending.take().filter(|pending| Some(pending.sha256) == have);
        record.accepted = arrived.or(record.accepted);
        self.store(record)
    }

    /// A key that is no longer trusted still sets a floor, but not in the future: dropping a stolen
    /// key must undo what its thief signed.
    fn accepted(&self) -> Option<&Target> {
        let counts = |it: &Signature| self.verifier.trusts(it) || it.signed_at() <= now();
        self.record.accepted.as_ref().filter(|it| it.signature.as_ref().is_some_and(counts))
    }

    fn store(&mut self, record: Record) -> Result<()> {
        if record == self.record {
            return Ok(());
        }
        self.record = record;
        if self.record.accepted.is_none() && self.record.pending.is_none() {
            return fs::remove_file(&self.path).map_err(Error::file(&self.path));
        }
        files::check_replaceable(&self.path).map_err(Error::file(&self.path))?;
        let Part { mut file, path } = self.staging.open("trust")?;
        let json = serde_json::to_string_pretty(&self.record).expect("wire types are JSON");
        share_with_owner_of(&file, &self.file);
        file.set_len(0)
            .and_then(|()| file.write_all(json.as_bytes()))
            .and_then(|()| files::replace(&file, &path, &self.path).map(drop))
            .map_err(Error::file(&self.path))
    }
}

/// A record holds no secret, and one that root makes must not keep the file's owner from updating.
#[cfg_attr(not(unix), allow(unused))]
fn share_with_owner_of(record: &File, file: &Path) {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
        let _ = record.set_permissions(fs::Permissions::from_mode(0o644));
        let _ = fs::metadata(file).and_then(|it| fchown(record, Some(it.uid()), Some(it.gid())));
    }
}

fn signed_at(target: &Target) -> u64 {
    target.signature.as_ref().map_or(0, Signature::signed_at)
}

fn read(path: &Path) -> Result<Option<Record>> {
    let mut json = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_RECORD_BYTES).read_to_end(&mut json)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            let advice = format!("{error}; have its owner make it readable, with `chmod a+r`");
            return Err(Error::file(path)(io::Error::new(error.kind(), advice)));
        }
        read => read.map_err(Error::file(path))?,
    };
    let is_whole = |it: &Record| it.accepted.iter().all(|target| target.signature.is_some());
    let record = serde_json::from_slice(&json).ok().filter(is_whole);
    record.map(Some).ok_or_else(|| Error::DamagedRecord(path.into()))
}
