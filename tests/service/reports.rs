//! What clients' reports can and cannot bring about.

use std::fs;

use patchway_client::wire::{PlanOption, Sha256};
use serde_json::json;

use crate::metrics::value;
use crate::support::fixtures::versions;
use crate::support::{Reply, TestApp, eventually, formats};

/// Sends a report whose `failures` are blobs and stages.
pub fn report(
    app: &TestApp,
    name: &str,
    to: Sha256,
    updated: bool,
    failures: &[(Sha256, &str)],
) -> Reply {
    let failures: Vec<_> =
        failures.iter().map(|(sha256, stage)| json!({"sha256": sha256, "stage": stage})).collect();
    let body = json!({"to_sha256": to, "updated": updated, "failures": failures}).to_string();
    app.request("POST", &format!("/v1/apps/{name}/reports"), &[], body.as_bytes())
}

/// Two releases, and the ready patch between them.
struct Patched {
    app: TestApp,
    files: Vec<Vec<u8>>,
    patch: PlanOption,
    target: Sha256,
}

impl Patched {
    fn start(flags: &str) -> Self {
        let (app, files) = (TestApp::start(&format!("--effort fast {flags}")), versions(2));
        app.publish_all(&files);
        let patch = app.final_plan("from=1").options.remove(0);
        Self { target: Sha256::of(&files[1]), app, files, patch }
    }

    fn blame(&self) {
        report(&self.app, "demo", self.target, true, &[(self.patch.sha256, "apply")]).expect(202);
    }

    fn rechecks(&self, outcome: &str) -> f64 {
        value(&self.app, &format!(r#"rechecks_total{{outcome="{outcome}"}}"#)).unwrap()
    }
}

#[test]
fn reports_are_counted_by_outcome_format_and_stage() {
    let Patched { app, patch, target, .. } = Patched::start("");
    let (patch, stranger) = (patch.sha256, Sha256::of(b"stranger"));
    report(&app, "demo", target, true, &[]).expect(202);
    report(&app, "demo", target, true, &[(patch, "apply"), (stranger, "apply")]).expect(202);
    report(&app, "demo", target, false, &[(patch, "apply"), (target, "download")]).expect(202);
    for (series, expected) in [
        (r#"client_updates_total{app="demo",outcome="updated"}"#, 2.0),
        (r#"client_updates_total{app="demo",outcome="failed"}"#, 1.0),
        (r#"client_fallbacks_total{app="demo"}"#, 1.0),
        (r#"client_failures_total{app="demo",format="native",stage="apply"}"#, 2.0),
        (r#"client_failures_total{app="demo",format="unknown",stage="apply"}"#, 1.0),
        (r#"client_failures_total{app="demo",format="full",stage="download"}"#, 1.0),
    ] {
        assert_eq!(value(&app, series), Some(expected), "{series}");
    }
}

#[test]
fn a_bad_report_is_refused_with_its_cause() {
    let Patched { app, patch, target, .. } = Patched::start("");
    report(&app, "demo", patch.sha256, true, &[]).refused(404, "no release with SHA-256");
    report(&app, "demo", target, true, &[(target, "lunch")]).refused(400, "lunch");
    report(&app, "demo", target, true, &[(target, "apply"); 17]).refused(400, "at most 16");
    assert!(!app.get("/metrics").text().contains("client_updates"));
}

#[test]
fn a_flood_of_reports_costs_one_recheck_and_leaves_a_sound_patch_alone() {
    let mut patched = Patched::start("");
    let before = patched.app.list("patches");
    (0..20).for_each(|_| patched.blame());
    patched.app.server.wait_for("patch is sound");
    assert_eq!(patched.app.server.records("recheck queued").len(), 1);
    assert_eq!(patched.rechecks("sound"), 1.0);

    // The interval is the catalog's, so it binds every server.
    patched.app.restart("");
    patched.blame();
    assert!(patched.app.server.records("recheck queued").is_empty());
    assert_eq!(patched.app.list("patches"), before);

    patched.app.restart("--recheck-interval 1ms");
    patched.blame();
    patched.app.server.wait_for("patch is sound");
}

#[test]
fn one_of_two_workers_takes_a_recheck() {
    let mut patched = Patched::start("");
    patched.app.restart("--workers 0");
    let workers = [patched.app.worker(""), patched.app.worker("")];
    workers.iter().for_each(|worker| drop(worker.wait_for("waiting for jobs")));
    patched.blame();
    let count = |text| workers.iter().map(|worker| worker.records(text).len()).sum::<usize>();
    eventually("the recheck", || (count("patch is sound") > 0).then_some(()));
    assert_eq!(count("diff started"), 1);
}

#[test]
fn a_report_cannot_blame_another_apps_patch() {
    let Patched { app, patch, .. } = Patched::start("");
    app.admin("PUT", "/v1/apps/other/releases/1", b"other").expect(201);
    report(&app, "other", Sha256::of(b"other"), true, &[(patch.sha256, "apply")]).expect(202);
    assert!(app.server.records("recheck queued").is_empty());
}

#[test]
fn a_damaged_or_missing_patch_is_built_again() {
    for damage in [Some(b"rotten"), None] {
        let patched = Patched::start("");
        let Patched { app, files, patch, .. } = &patched;
        match damage {
            Some(bytes) => app.backend.write_blob(patch.sha256, bytes),
            None => app.backend.remove_blob(patch.sha256),
        }
        patched.blame();
        app.server.wait_for("patch is damaged");
        app.assert_serves("from=1", "native", "none", files);
        assert_eq!(app.plan("from=1").options[0].sha256, patch.sha256);
        assert_eq!(patched.rechecks("damaged"), 1.0);
    }
}

#[test]
fn a_patch_is_offered_until_it_is_proved_damaged_and_its_release_stays() {
    let mut patched = Patched::start("");
    patched.app.restart("--workers 0");
    patched.app.backend.write_blob(patched.patch.sha256, b"rotten");
    // Without its base the patch cannot be built again, and so stays off offer.
    patched.app.backend.remove_blob(Sha256::of(&patched.files[0]));
    patched.blame();
    assert_eq!(formats(&patched.app.plan("from=1")), ["native", "full"]);

    patched.app.restart("--max-attempts 1");
    patched.app.server.wait_for("patch is damaged");
    let plan = patched.app.final_plan("from=1");
    assert_eq!((formats(&plan), plan.target.sha256), (vec!["full"], patched.target));
    patched.app.get(&patched.patch.url).expect(404);
}

#[test]
fn a_store_in_a_folder_that_is_away_is_not_damage() {
    let patched = Patched::start("--max-attempts 10");
    let app = &patched.app;
    fs::rename(app.data("blobs"), app.data("away")).unwrap();
    patched.blame();
    app.server.wait_for("cannot recheck");
    assert_eq!(formats(&app.plan("from=1")), ["native", "full"]);

    fs::rename(app.data("away"), app.data("blobs")).unwrap();
    app.server.wait_for("patch is sound");
    assert_eq!(patched.rechecks("damaged"), 0.0);
}

#[test]
fn a_damaged_or_missing_release_is_logged_with_its_remedy_and_counted() {
    for (damage, fault) in [(Some(b"rotten"), "altered"), (None, "missing")] {
        let patched = Patched::start("");
        let Patched { app, target, .. } = &patched;
        match damage {
            Some(bytes) => app.backend.write_blob(*target, bytes),
            None => app.backend.remove_blob(*target),
        }
        report(app, "demo", *target, false, &[(*target, "download")]).expect(202);
        let record =
            app.server.wait_for("run `patchway publish demo 2 FILE --platform any --repair`");
        assert!(record["reason"].as_str().unwrap().contains(fault), "{record}");
        assert_eq!(
            (patched.rechecks("damaged"), value(app, "damaged_releases_total")),
            (1.0, Some(1.0))
        );
        assert_eq!(formats(&app.plan("from=1")), ["native", "full"]);
    }
}

#[test]
fn a_download_that_finds_a_patch_missing_or_short_has_it_built_again() {
    for remains in [None, Some(b"short")] {
        let Patched { app, .. } = Patched::start("--blob-cache 0");
        let patch = app.plan("from=1").options.remove(0);
        match remains {
            Some(bytes) => app.backend.write_blob(patch.sha256, bytes),
            None => app.backend.remove_blob(patch.sha256),
        }
        app.get(&patch.url).expect(503);
        eventually("the patch", || (app.get(&patch.url).status == 200).then_some(()));
    }
}

#[test]
fn a_flood_of_reports_on_a_release_costs_one_recheck() {
    let Patched { app, target, .. } = Patched::start("");
    for _ in 0..20 {
        report(&app, "demo", target, false, &[(target, "download")]).expect(202);
    }
    app.server.wait_for("release is sound");
    assert_eq!(app.server.records("recheck queued").len(), 1);
}
