//! A program written against `patchway-client` and `patchway-delta` as release 0f8e52d had them.
//!
//! NEVER EDIT THIS FILE. If it no longer compiles or passes, the crates have broken their callers.

use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use patchway_client::files::{AtomicFile, HashingWriter, MappedFile};
use patchway_client::wire::{
    AppName, AppSettings, AppSummary, BuildResponse, Channel, ChannelName, CreatedToken,
    FailedDownload, NewToken, Page, Patch, Plan, PlanOption, Platform, Problem, Release,
    ReleaseDetails, Report, Rollback, Scope, SetChannel, Sha256, Stage, Status, Step, Target,
    Token,
};
use patchway_client::{
    ChannelId, Client, Distrust, Error, Format, Outcome, PrivateKey, PublicKey, PublishOptions,
    Published, Query, UpdateOptions, Verifier, image,
};
use patchway_delta::crau::{self, Disk, Image, Journal};
use patchway_delta::{ApplyOptions, DiffOptions, Effort, Encoding, NATIVE_REVISION};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Publishes `old` and `new` to an empty server, and takes a file in `folder` from one to the other.
pub fn run(server: &str, admin_token: &str, folder: &Path, old: &[u8], new: &[u8]) -> Result {
    let (device, app) = (Client::new(server.parse()?), &"demo".parse()?);
    let (admin, key) = (device.clone().with_token(admin_token)?, PrivateKey::generate()?);
    let key = PrivateKey::from_pem(key.to_pem().as_bytes())?;
    let keys = PublicKey::all_from_pem(key.public_key().to_pem().as_bytes())?;

    for (version, bytes) in [("1", old), ("2", new)] {
        publish(&admin, app, version, &folder.join(version), bytes, &key)?;
    }
    check(&device, app, old, &keys)?;
    update(&device, app, &folder.join("1"), keys)?;
    assert!(MappedFile::open(folder.join("1"))?[..] == *new);
    list(&admin, app)?;
    manage(&admin, app)?;
    match device.apps() {
        Err(Error::Refused(Problem { kind: _, title: _, status, detail: _ })) => {
            assert_eq!(status, 401)
        }
        other => panic!("{other:?}"),
    }
    report(new);
    diff_and_apply(old, new)?;
    update_a_disk(folder, old, new)
}

fn publish(
    admin: &Client,
    app: &AppName,
    version: &str,
    path: &Path,
    bytes: &[u8],
    key: &PrivateKey,
) -> Result {
    let mut file = HashingWriter::new(AtomicFile::create(path)?);
    file.write_all(bytes)?;
    let written = (file.sha256(), file.size());
    file.into_inner().commit()?;

    let mut options = PublishOptions::default();
    (options.platform, options.channel) = (Platform::default(), ChannelName::default());
    (options.repair, options.rollout_percent, options.key) = (false, Some(100), Some(key));
    let Published { release, created, .. } =
        admin.publish(app, &version.parse()?, path, &options)?;
    let Release { app: _, version: _, platform: _, sha256, size } = release;
    assert!(created && (sha256, size) == written);
    Ok(())
}

fn check(device: &Client, app: &AppName, old: &[u8], keys: &[PublicKey]) -> Result {
    let mut query = Query::default();
    (query.wait, query.formats) = (Duration::from_secs(120), Format::ALL.to_vec());
    (query.client_id, query.chain, query.to) = (Some("a device".into()), true, None);
    let plan = device.check(app, Some(Sha256::of(old)), &query)?;
    assert_eq!(plan.downloads().count(), 2);
    let Plan { status, target, current, chain, options, pending } = plan;
    match status {
        Status::Update => assert!(current.is_some() && chain.is_empty() && !pending),
        Status::UpToDate => panic!("the device has the old release"),
    }
    let verifier = Verifier { keys, app, platform: &query.platform };
    verifier.verify(&target)?;
    let Target { version, sha256, size, signature: _ } = target;
    let unsigned = Target { version, sha256, size, signature: None };
    assert_eq!(verifier.verify(&unsigned), Err(Distrust::Unsigned));

    let step = Step { patch: options[0].clone(), to_sha256: sha256, to_size: size };
    let PlanOption { format, encoding, from_sha256, url: _, sha256: _, size } = step.patch;
    assert_eq!((format.parse()?, encoding.parse()?), (Format::Native, Encoding::None));
    assert!(from_sha256 == Some(Sha256::of(old)) && size < step.to_size && options[1].is_full());
    Ok(())
}

fn update(device: &Client, app: &AppName, path: &Path, keys: Vec<PublicKey>) -> Result {
    let calls = AtomicU64::new(0);
    let progress = |_: &'static str, _: u64, _: u64| {
        calls.fetch_add(1, Ordering::Relaxed);
    };
    let mut options = UpdateOptions::default();
    options.public_keys = keys;
    options.progress = Some(&progress);
    (options.max_expanded, options.max_memory) = (Some(1 << 30), Some(1 << 30));
    (options.allow_downgrade, options.in_place, options.no_report) = (false, false, false);
    let updating = || device.update(app, path, &options);
    let outcome = std::thread::scope(|scope| scope.spawn(updating).join().unwrap())?;
    let Outcome { target, used, failures, downloaded, .. } = outcome;
    assert_eq!([target.version.as_str(), &used[0].format], ["2", "native"]);
    assert!(failures.is_empty() && downloaded == used[0].size && calls.load(Ordering::Relaxed) > 0);
    Ok(())
}

fn list(admin: &Client, app: &AppName) -> Result {
    let summary = AppSummary { name: app.clone(), releases: 2, private: false };
    let Page { items, next_cursor: _ } = Page { items: admin.apps()?, next_cursor: None };
    assert_eq!(items, [summary]);
    let ReleaseDetails { release, content: _, published_at: _, signature, withdrawn, retired } =
        admin.releases(app, None)?.remove(0);
    assert!(signature.is_some_and(|it| it.covers(&release)) && !withdrawn && !retired);

    let items = admin.build(app, &release.platform, &"1".parse()?, &release.version, &[])?;
    let Patch {
        from: _,
        to,
        platform: _,
        from_sha256: _,
        to_sha256,
        format: _,
        encoding: _,
        state,
        refining: _,
        attempts: _,
        full_size: _,
        size: _,
        revision,
        sha256: _,
        url: _,
        build_ms: _,
        cross_checked: _,
        reason: _,
    } = BuildResponse { items }.items.remove(0);
    assert_eq!((to, to_sha256), (Some(release.version), release.sha256));
    assert!(state == "ready" && revision.is_some_and(|it| it <= NATIVE_REVISION));
    assert!(!admin.patches(app)?.is_empty());
    Ok(())
}

fn manage(admin: &Client, app: &AppName) -> Result {
    let id = ChannelId { app, platform: &Platform::default(), name: &"stable".parse()? };
    let version = "2".parse()?;
    let change = SetChannel { version, rollout_percent: Some(10), from: None, signature: None };
    assert_eq!(admin.set_channel(id, &change)?.rollout_percent, 10);
    assert!(admin.pause(id)?.paused && !admin.resume(id)?.paused);
    admin.roll_back(id, &Rollback { from: Some(change.version.clone()), signature: None })?;
    let Channel { name: _, platform: _, head, rollout_percent: _, paused: _, fallback } =
        admin.channel(id)?;
    assert!(head.version.as_str() == "1" && fallback.is_none() && admin.channels(app)?.len() == 1);
    admin.withdraw(app, id.platform, &change.version)?;
    assert!(admin.configure_app(app, &AppSettings { private: true })?.private);

    let wanted = NewToken { name: "ci".parse()?, scope: Scope::Publish, apps: None };
    let CreatedToken { details, token: _ } = admin.create_token(&wanted)?;
    let Token { id, name: _, scope, apps: _, created_at: _, revoked: _ } = details;
    match scope {
        Scope::Publish => admin.revoke_token(id)?,
        Scope::Read | Scope::Admin => panic!("{}", scope.name()),
    }
    assert!(admin.tokens()?[0].revoked);
    Ok(())
}

fn report(new: &[u8]) {
    let failures = vec![FailedDownload { sha256: Sha256::of(b""), stage: Stage::Apply }];
    let report = Report { to_sha256: Sha256::of(new), updated: true, failures };
    let stage = match report.failures[0].stage {
        Stage::Download => "download",
        Stage::Apply => "apply",
    };
    assert_eq!(serde_json::to_value(report).unwrap()["failures"][0]["stage"], stage);
}

fn diff_and_apply(old: &[u8], new: &[u8]) -> Result {
    for (&encoding, &effort) in Encoding::ALL.iter().zip(Effort::ALL) {
        let mut options = DiffOptions::new(match encoding {
            Encoding::None => Format::DEFAULT,
            Encoding::Xz | Encoding::Zstd => Format::Zucchini,
        });
        options.threads = match effort {
            Effort::Fast => 1,
            Effort::Default | Effort::Best => 2,
        };
        (options.encoding, options.effort, options.window) = (Some(encoding), effort, 64 << 20);
        let (mut patch, mut rebuilt, mut limits) =
            (Vec::new(), Vec::new(), ApplyOptions::default());
        (limits.max_output, limits.max_expanded) = (new.len() as u64, options.max_expanded);
        patchway_delta::diff(old, new, &mut patch, &options)?;
        patchway_delta::apply(old, &patch, &mut rebuilt, &limits)?;
        assert!(rebuilt == new);

        let explanation = patchway_delta::explain(&patch, &limits)?;
        assert_eq!((explanation.format, explanation.size), (options.format, patch.len() as u64));
        let error = patchway_delta::apply(old, &patch[..9], &mut io::sink(), &limits).unwrap_err();
        assert!(matches!(Error::from(error), Error::Patch(patchway_delta::Error::Corrupt { .. })));
    }
    Ok(())
}

struct Memory(Vec<u8>);

impl Image for Memory {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.len() as u64)
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.copy_from_slice(&self.0[at as usize..][..buffer.len()]);
        Ok(())
    }
}

impl Disk for Memory {
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.resize(self.0.len().max(at as usize + bytes.len()), 0);
        self.0[at as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    fn set_len(&mut self, len: u64) -> io::Result<()> {
        self.0.resize(len as usize, 0);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Journal for Memory {
    fn load(&mut self) -> io::Result<Vec<u8>> {
        Ok(self.0.clone())
    }

    fn store(&mut self, record: &[u8]) -> io::Result<()> {
        self.0 = record.to_vec();
        Ok(())
    }
}

fn update_a_disk(folder: &Path, old: &[u8], new: &[u8]) -> Result {
    let (mut ab, mut in_place, options) = (Vec::new(), Vec::new(), ApplyOptions::default());
    patchway_delta::diff(old, new, &mut ab, &DiffOptions::new(Format::Crau))?;
    patchway_delta::diff(old, new, &mut in_place, &DiffOptions::new(Format::CrauInPlace))?;

    let (mut a, mut b) = (Memory(old.to_vec()), Memory(Vec::new()));
    crau::apply_ab(&a, &mut &ab[..], &mut b, &mut Memory(Vec::new()), &options)?;
    crau::verify_in_place(&mut &in_place[..], &options)?;
    crau::apply_in_place(&mut a, &mut &in_place[..], &mut Memory(Vec::new()), &options)?;
    assert!(a.0 == new && b.0 == new);

    let (path, mut settings) = (folder.join("disk"), image::Settings::default());
    (settings.options, settings.sha256, settings.is_whole) = (options, Some(Sha256::of(new)), true);
    fs::write(&path, old)?;
    let (format, mut payload) = image::recognise(&ab[..])?;
    image::apply(&path, &mut payload, &path, &settings)?;
    assert!(format == Some(Format::Crau) && fs::read(&path)? == new);
    Ok(())
}
