//! Folders, as the service takes, offers and collects them.

use patchway_client::wire::{FullPlan, Sha256};
use patchway_delta::folder::Manifest;
use patchway_fixtures::gzip;

use crate::support::fixtures::{apk, archive};
use crate::support::{TestApp, formats};

const FOLDERS: &str = "folders=true&native_revision=2";

/// Releases 1 and 2, which were uploaded as zips.
fn with_folders(flags: &str) -> TestApp {
    let app = TestApp::start(flags);
    for version in [1, 2] {
        let release = app.put(&format!("{version}?folder=true"), &apk(version)).expect(201).json();
        assert_eq!(release["content"], "folder");
    }
    app
}

fn full_plan(app: &TestApp, query: &str) -> FullPlan {
    serde_json::from_slice(
        &app.get(&format!("/v1/apps/demo/update?{FOLDERS}&{query}")).expect(200).body,
    )
    .unwrap()
}

fn archive_of(app: &TestApp, version: u8) -> Vec<u8> {
    app.get(&app.plan(&format!("{FOLDERS}&to={version}")).options[0].url).expect(200).body
}

#[test]
fn an_uploaded_zip_becomes_a_folder_with_a_patch() {
    let app = with_folders("");
    let archives = [1, 2].map(|version| archive_of(&app, version));
    let manifest = Manifest::of_archive(&archives[1]).unwrap();
    assert!(manifest.find(b"res/icon.png").is_some() && manifest.entries().len() == 4);
    app.assert_serves(&format!("{FOLDERS}&from=1"), "native", "none", &archives);
    for same in [apk(2), gzip(&archives[1]), archives[1].clone()] {
        app.put("2?folder=true", &same).expect(200);
    }
    app.put("2", &archives[1]).refused(409, "as a folder");
    app.put("2?repair=true", &apk(2)).expect(200);
}

#[test]
fn a_client_that_does_not_ask_is_never_handed_a_folder() {
    let app = with_folders("");
    app.patch_in("ready");
    for query in ["", "from=1", "to=1", "from=2&native_revision=2"] {
        app.get(&format!("/v1/apps/demo/update?{query}")).refused(409, "is a folder");
    }
    app.get("/v1/apps/demo/patches/1/2").refused(422, "revision 2");
    assert_eq!(formats(&app.final_plan("folders=true&from=1")), ["full"]);

    app.put("3", b"a file").expect(201);
    assert_eq!(formats(&app.final_plan("from=2")), ["full"]);
    app.build("2", "3", &[]).refused(422, "only one is a folder");
}

#[test]
fn a_plan_names_the_base_or_the_channels_candidates() {
    let app = with_folders("--workers 0");
    app.put("3?folder=true&channel=beta", &apk(3)).expect(201);
    let unknown = full_plan(&app, &format!("from_sha256={}", Sha256::of(b""))).folder.unwrap();
    assert_eq!(
        Vec::from_iter(unknown.candidates.iter().map(|it| it.release.version.as_str())),
        ["1"]
    );
    assert!(full_plan(&app, "from=1").folder.unwrap().base.unwrap().url.is_some());
    app.admin("DELETE", "/v1/apps/demo/releases/1", b"").expect(204);
    assert_eq!(full_plan(&app, "from=1").folder.unwrap().base.unwrap().url, None);
}

#[test]
fn a_bad_upload_is_refused_by_its_cause_and_leaves_nothing() {
    let app = TestApp::start("--max-upload 100KB");
    app.put("1?folder=true", b"no archive").refused(400, "no zip");
    app.put("1?folder=true", &archive(&[("../up", b"")])).refused(400, "leads outside");
    app.put("1?folder=true", &archive(&[("bomb", &[0; 200_000])])).refused(413, "limit");
    assert!(
        app.backend.blob_sizes().is_empty() && app.files_in("tmp").iter().all(|&size| size == 0)
    );
    let reply = app.put("1?folder=true", &archive(&[("a", b""), ("A", b"")])).expect(201).json();
    assert!(reply["warnings"][0].as_str().unwrap().contains("differ only in case"));
}
