use std::{fs, path::PathBuf, time::Duration};

use patchway_client::wire::{Plan, PlanOption, Sha256, Status, Target};
use patchway_client::{Error, Format, Outcome, Result, UpdateOptions};
use patchway_delta::DiffOptions;

use crate::mock::{Mock, answer, cut, json, ok, rest};

/// A folder whose one file holds `old`, and a release `new`.
pub struct Device {
    dir: tempfile::TempDir,
    pub path: PathBuf,
    pub old: Vec<u8>,
    pub new: Vec<u8>,
}

impl Device {
    pub fn new() -> Self {
        let old: Vec<u8> =
            (0..2000u32).flat_map(|i| *Sha256::of(&i.to_le_bytes()).as_bytes()).collect();
        let new = [&old[..900], b"news", &old[1000..]].concat();
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("app.bin");
        fs::write(&path, &old).unwrap();
        Self { dir, path, old, new }
    }

    pub fn patch_to(&self, new: &[u8]) -> Vec<u8> {
        let mut patch = Vec::new();
        patchway_delta::diff(&self.old, new, &mut patch, &DiffOptions::new(Format::Bsdiff))
            .unwrap();
        patch
    }

    /// Offers `patches`, then the full file.
    pub fn plan(&self, patches: &[&[u8]]) -> Plan {
        let (sha256, size) = (Sha256::of(&self.new), self.new.len() as u64);
        let target = Target { version: "2".parse().unwrap(), sha256, size, signature: None };
        let patches = patches.iter().map(|patch| PlanOption {
            format: "bsdiff".into(),
            encoding: "none".into(),
            from_sha256: Some(Sha256::of(&self.old)),
            url: "/patch".into(),
            sha256: Sha256::of(patch),
            size: patch.len() as u64,
        });
        let options = patches.chain([PlanOption::full(&target, "/full".into())]).collect();
        Plan {
            status: Status::Update,
            target,
            current: None,
            chain: vec![],
            options,
            pending: false,
        }
    }

    pub fn offer(&self, patches: &[&[u8]]) -> Vec<u8> {
        json(200, &self.plan(patches))
    }

    pub fn update(&self, mock: &Mock) -> Result<Outcome> {
        let mut options = UpdateOptions::default();
        options.no_report = true;
        mock.client.update(&"app".parse().unwrap(), &self.path, &options)
    }

    /// Leaves the first `bytes` of a full download behind.
    pub fn interrupt(&self, blob: &[u8], bytes: usize) {
        self.update(&Mock::start([self.offer(&[]), cut(blob, bytes)])).unwrap_err();
    }

    #[track_caller]
    pub fn assert_holds_only(&self, bytes: &[u8]) {
        assert!(fs::read(&self.path).unwrap() == bytes);
        assert_eq!(fs::read_dir(&self.dir).unwrap().count(), 1);
    }
}

#[test]
fn a_patch_is_all_that_is_downloaded() {
    let device = Device::new();
    let patch = device.patch_to(&device.new);
    let mock = Mock::start([device.offer(&[&patch]), ok(&patch), device.offer(&[])]);
    assert_eq!(device.update(&mock).unwrap().downloaded, patch.len() as u64);
    assert!(mock.requests()[0].target().contains(&Sha256::of(&device.old).to_string()));
    let revision = format!("native_revision={}", patchway_delta::NATIVE_REVISION);
    assert!(mock.requests()[0].target().contains(&revision));
    assert_eq!(device.update(&mock).unwrap().used, []);
    device.assert_holds_only(&device.new);
}

#[test]
fn every_kind_of_patch_failure_falls_back() {
    let device = Device::new();
    let good = device.patch_to(&device.new);
    let (astray, huge) = (device.patch_to(&device.new[1..]), device.patch_to(&vec![0; 1 << 20]));
    let mock = Mock::start([
        device.offer(&[&good, &good, &good[..40], &astray, &huge]),
        answer(404, "", b""),
        ok(&vec![0; good.len()]),
        ok(&good[..40]),
        ok(&astray),
        ok(&huge),
        ok(&device.new),
    ]);
    let outcome = device.update(&mock).unwrap();
    let errors: Vec<_> = outcome.failures.iter().map(|failure| &failure.error).collect();
    assert!(
        matches!(
            errors[..],
            [
                Error::Refused(_),
                Error::Mismatch { what: "the download", .. },
                Error::Patch(_),
                Error::Mismatch { what: "the patched file", .. },
                Error::Patch(_),
            ]
        ),
        "{errors:?}"
    );
    device.assert_holds_only(&device.new);
}

#[test]
fn options_that_cannot_work_are_not_downloaded() {
    let device = Device::new();
    let mut plan = device.plan(&[b"a", b"b", b"c"]);
    plan.options[0].format = "future".into();
    plan.options[1].encoding = "future".into();
    plan.options[2].from_sha256 = Some(Sha256::of(b"other"));
    let outcome = device.update(&Mock::start([json(200, &plan), ok(&device.new)])).unwrap();
    assert!(outcome.used[0].is_full() && outcome.failures.is_empty());
}

#[test]
fn a_missing_file_is_downloaded_whole_through_a_redirect() {
    let device = Device::new();
    fs::remove_file(&device.path).unwrap();
    let redirect = answer(307, "location: /cdn\r\n", b"");
    let mock = Mock::start([device.offer(&[]), redirect, ok(&device.new)]);
    device.update(&mock).unwrap();
    assert!(!mock.requests()[0].target().contains("from"));
    device.assert_holds_only(&device.new);
}

#[test]
fn a_broken_download_resumes_within_a_run() {
    let device = Device::new();
    let (new, busy) = (&device.new, answer(503, "", b""));
    let mock = Mock::start([device.offer(&[]), cut(new, 5000), busy, rest(new, 5000)]);
    assert_eq!(device.update(&mock).unwrap().downloaded, new.len() as u64);
    let resumed = &mock.requests()[3];
    assert_eq!(resumed.header("range"), Some("bytes=5000-"));
    assert_eq!(resumed.header("if-range"), Some("\"tag\""));
    device.assert_holds_only(new);
}

#[test]
fn a_broken_download_resumes_in_the_next_run() {
    let device = Device::new();
    device.interrupt(&device.new, 5000);
    assert!(fs::read(&device.path).unwrap() == device.old);
    let mock = Mock::start([device.offer(&[]), rest(&device.new, 5000)]);
    assert_eq!(device.update(&mock).unwrap().downloaded, device.new.len() as u64 - 5000);
    device.assert_holds_only(&device.new);
}

#[test]
fn a_download_starts_over_when_resuming_goes_wrong() {
    let new = Device::new().new;
    let damaged = vec![0; new.len()];
    for (kept, answers) in [
        (&new, vec![ok(&new)]),
        (&new, vec![answer(416, "", b""), ok(&new)]),
        (&new, vec![rest(&new, 77), ok(&new)]),
        (&damaged, vec![rest(&new, 5000), ok(&new)]),
    ] {
        let device = Device::new();
        device.interrupt(kept, 5000);
        device.update(&Mock::start([vec![device.offer(&[])], answers].concat())).unwrap();
        device.assert_holds_only(&new);
    }
}

#[test]
fn a_lying_server_changes_nothing() {
    let device = Device::new();
    let mut swapped = device.plan(&[]);
    swapped.options[0].sha256 = Sha256::of(&vec![0; device.new.len()]);
    let content = Plan { status: Status::UpToDate, options: vec![], ..device.plan(&[]) };
    for (script, cause) in [
        (vec![device.offer(&[]), ok(&vec![0; device.new.len()])], "the download has SHA-256"),
        (vec![device.offer(&[]), ok(&device.new.repeat(2))], "more than the 63904 bytes"),
        (vec![device.offer(&[]), rest(&device.new, 9)], "not asked for"),
        (vec![json(200, &swapped)], "no option"),
        (vec![json(200, &content)], "no option"),
        (vec![ok(b"<html>")], "not the expected JSON"),
        (vec![ok(&vec![b' '; 2 << 20])], "bytes of JSON"),
    ] {
        let error = device.update(&Mock::start(script)).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
        device.assert_holds_only(&device.old);
    }
}

#[test]
fn a_download_that_gets_no_further_is_given_up() {
    let device = Device::new();
    let script = [vec![device.offer(&[])], vec![cut(&device.new, 10); 9]].concat();
    let mock = Mock::start(script).with_patience(Duration::from_millis(200));
    assert!(matches!(device.update(&mock), Err(Error::Connection { .. })));
    assert!(mock.requests().len() < 10);
}

#[test]
fn a_second_update_of_the_same_file_backs_off() {
    let device = Device::new();
    device.interrupt(&device.new, 10);
    let part = device.dir.path().join(format!(".app.bin.patchway/{}", Sha256::of(&device.new)));
    let held = fs::File::open(part).unwrap();
    held.lock().unwrap();
    assert!(matches!(device.update(&Mock::start([device.offer(&[])])), Err(Error::Busy)));
}

#[test]
fn a_pending_patch_is_awaited_only_on_request() {
    let device = Device::new();
    let mut ready = device.plan(&[b"patch"]);
    ready.target.version = "1+b".parse().unwrap();
    let pending = json(200, &Plan { pending: true, options: vec![], ..ready.clone() });
    let mock = Mock::start([pending.clone(), pending, json(200, &ready)]);
    let (app, mut query) = ("app".parse().unwrap(), patchway_client::Query::default());
    assert!(mock.client.check(&app, None, &query).unwrap().pending);

    query.wait = Duration::MAX;
    query.to = Some("1+b".parse().unwrap());
    assert_eq!(mock.client.check(&app, None, &query).unwrap().options.len(), 2);
    assert!(mock.requests()[2].target().ends_with("&to=1%2Bb"));
}

#[test]
#[cfg(unix)]
fn the_mode_and_a_symbolic_link_survive() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    for patched in [true, false] {
        let mut device = Device::new();
        let link = device.dir.path().join("link");
        let real = std::mem::replace(&mut device.path, link);
        symlink("app.bin", &device.path).unwrap();
        fs::set_permissions(&real, fs::Permissions::from_mode(0o551)).unwrap();
        let patch = device.patch_to(&device.new);
        let script = match patched {
            true => [device.offer(&[&patch]), ok(&patch)],
            false => [device.offer(&[]), ok(&device.new)],
        };
        device.update(&Mock::start(script)).unwrap();
        assert!(device.path.is_symlink() && fs::read(&real).unwrap() == device.new);
        assert_eq!(real.metadata().unwrap().permissions().mode() & 0o7777, 0o551);
    }
}
