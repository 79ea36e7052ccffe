//! Compressed copies of releases.

use std::io::Read;

use patchway_client::wire::{PlanOption, Sha256};
use patchway_fixtures::prose;

use crate::metrics::value;
use crate::support::fixtures::noise;
use crate::support::{TestApp, eventually};

const ASKS: &str = "full_encodings=br,zstd";

fn copy(app: &TestApp) -> PlanOption {
    eventually("a copy", || app.plan(ASKS).options.into_iter().find(PlanOption::is_compressed_copy))
}

#[test]
fn only_a_client_that_asks_is_offered_one() {
    let (app, text) = (TestApp::start(""), prose(1, 400_000));
    app.put("1", &text).expect(201);
    let (compressed, mut content) = (app.get(&copy(&app).url).expect(200).body, Vec::new());
    patchway_delta::decompressed(&compressed).unwrap().read_to_end(&mut content).unwrap();
    assert!(content == text && compressed.len() < text.len() / 2);
    assert_eq!(app.plan(ASKS).options.last().unwrap().sha256, Sha256::of(&text));
    assert_eq!(app.plan("").options.len(), 1);
    assert!(app.list("patches").is_empty());
}

#[test]
fn a_small_or_incompressible_release_has_none() {
    let app = TestApp::start("");
    for (version, file) in [("1", prose(1, 100_000)), ("2", noise(1, 400_000))] {
        app.put(version, &file).expect(201);
        assert_eq!(app.final_plan(ASKS).options.len(), 1);
    }
}

#[test]
fn one_is_waited_for_only_by_a_client_that_asks() {
    let app = TestApp::start("--workers 0");
    app.put("1", &prose(1, 400_000)).expect(201);
    assert!(
        app.plan(ASKS).pending
            && !app.plan("").pending
            && !app.plan(&format!("{ASKS}&from=1")).pending
    );
}

#[test]
fn one_is_private_with_its_app_and_goes_with_its_release() {
    let app = TestApp::start("--effort fast --bases 0");
    app.put("1", &prose(1, 400_000)).expect(201);
    let copy = copy(&app);
    app.admin("PUT", "/v1/apps/demo", br#"{"private": true}"#).expect(200);
    app.get(&copy.url).expect(401);

    app.put("2", b"small").expect(201);
    for flags in ["", "--keep 1"] {
        assert!(app.command(&format!("gc --grace 0s {flags}")).output().unwrap().status.success());
        assert_eq!(app.backend.blob_sizes().len(), 3);
    }
    app.admin("DELETE", "/v1/apps/demo/releases/1", b"").expect(204);
    assert!(app.command("gc --grace 0s --keep 1").output().unwrap().status.success());
    assert_eq!(app.backend.blob_sizes().len(), 1);
}

#[test]
fn a_damaged_one_is_made_again() {
    let app = TestApp::start("--effort fast");
    app.put("1", &prose(1, 400_000)).expect(201);
    let copy = copy(&app);
    app.backend.write_blob(copy.sha256, b"damaged");
    let report = serde_json::json!({
        "to_sha256": app.plan("").target.sha256,
        "updated": true,
        "failures": [{"sha256": copy.sha256, "stage": "download"}],
    });
    app.request("POST", "/v1/apps/demo/reports", &[], report.to_string().as_bytes()).expect(202);
    eventually("the copy again", || {
        (Sha256::of(&app.get(&copy.url).body) == copy.sha256).then_some(())
    });
}

#[test]
fn one_that_a_client_waits_for_is_that_clients_job() {
    let app = TestApp::start("--workers 0");
    app.put("1", &prose(1, 400_000)).expect(201);
    assert!(app.plan(ASKS).pending);
    assert_eq!(value(&app, r#"queue_depth{priority="client"}"#), Some(1.0));
}
