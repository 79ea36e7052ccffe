//! Clients that know different revisions of the native format, on one server.

use sqlx::{AnyConnection, AssertSqlSafe, Connection, Executor};

use crate::support::fixtures::{noise, versions};
use crate::support::{TestApp, formats};

const ROUTE: &str = "/v1/apps/demo/patches/1/2";

/// Has the catalog say that the patches built so far need `revision`.
async fn stamp(app: &mut TestApp, revision: u32) {
    edit(app, format!("UPDATE patches SET revision = {revision}")).await;
}

/// Changes the catalog, and starts a server without workers on it.
async fn edit(app: &mut TestApp, sql: String) {
    app.server.kill();
    sqlx::any::install_default_drivers();
    let (_, url) =
        app.backend.environment.iter().find(|it| it.0 == "PATCHWAY_DATABASE_URL").unwrap();
    let mut db = AnyConnection::connect(url).await.unwrap();
    db.execute(AssertSqlSafe(sql)).await.unwrap();
    db.close().await.unwrap();
    app.restart("--workers 0");
}

fn with_the_newest_patch() -> (TestApp, Vec<Vec<u8>>) {
    let (app, files) = (TestApp::start(""), versions(2));
    app.publish_all(&files);
    app.patch_in("ready");
    (app, files)
}

#[tokio::test]
async fn one_patch_serves_every_client_that_knows_its_stamp() {
    let (mut app, files) = with_the_newest_patch();
    stamp(&mut app, 1).await;
    for revision in ["", "&native_revision=1", "&native_revision=2", "&native_revision=99"] {
        app.assert_serves(&format!("from=1{revision}"), "native", "none", &files);
        app.get(&format!("{ROUTE}?format=native{revision}")).expect(307);
    }
    let first = br#"{"from": "1", "to": "2", "native_revision": 1}"#;
    let built = app.admin("POST", "/v1/apps/demo/patches", first).expect(202).json();
    assert_eq!(built["items"][0]["state"], "ready");
    assert_eq!(app.list("patches").len(), 1);
}

#[tokio::test]
async fn an_older_client_gets_a_native_patch_of_its_own_when_the_newest_needs_more() {
    let (mut app, files) = with_the_newest_patch();
    stamp(&mut app, 2).await;
    assert_eq!(formats(&app.plan("from=1&native_revision=2")), ["native", "full"]);
    app.get(&format!("{ROUTE}?native_revision=2")).expect(307);
    for query in ["from=1&chain=true", "from=1&native_revision=1"] {
        let plan = app.plan(query);
        assert!(formats(&plan) == ["full"] && plan.chain.is_empty() && plan.pending, "{plan:?}");
    }
    app.get(ROUTE).expect(202);
    assert_eq!(app.build("1", "2", &[]).expect(202).json()["items"][0]["state"], "queued");

    app.restart("");
    for revision in [1, 2] {
        let query = format!("from=1&native_revision={revision}");
        app.assert_serves(&query, "native", "none", &files);
        assert_eq!(formats(&app.plan(&query)), ["native", "full"]);
    }
    let patch = app.get(app.get(ROUTE).expect(307).header("location")).expect(200).body;
    assert_eq!(patchway_delta::native_revision(&patch), Some(1));
    let patches = app.list("patches");
    assert_eq!(Vec::from_iter(patches.iter().map(|patch| &patch["revision"])), [1, 2]);
}

#[test]
fn each_client_gets_a_patch_that_uses_what_it_has() {
    // Revision 2 stores new noise, which revision 1 has to model.
    let old = noise(1, 400 << 10);
    let files = [old.clone(), [old, noise(2, 64 << 10)].concat()];
    let app = TestApp::start("");
    app.publish_all(&files);
    for revision in [2, 1] {
        let query = format!("native_revision={revision}");
        app.assert_serves(&format!("from=1&{query}"), "native", "none", &files);
        let blob = app.get(&format!("{ROUTE}?{query}")).expect(307);
        let patch = app.get(blob.header("location")).expect(200).body;
        assert_eq!(patchway_delta::native_revision(&patch), Some(revision));
    }
}

#[test]
fn an_older_client_waits_for_a_job_that_may_serve_it() {
    let app = TestApp::start("--workers 0");
    app.publish_all(&versions(2));
    assert!(app.plan("from=1&native_revision=1").pending);
    app.get(ROUTE).expect(202);
    assert_eq!(app.list("patches").len(), 1);
}

#[tokio::test]
async fn the_admin_can_queue_an_older_revision_at_once_and_retry_all_together() {
    let mut app = TestApp::start("--workers 0");
    app.publish_all(&versions(2));
    let first = br#"{"from": "1", "to": "2", "native_revision": 1}"#;
    app.admin("POST", "/v1/apps/demo/patches", first).expect(202);
    edit(&mut app, "UPDATE patches SET state = 'failed'".into()).await;
    app.build("1", "2", &[]).expect(202);
    let patches = app.list("patches");
    assert_eq!(Vec::from_iter(patches.iter().map(|patch| &patch["state"])), ["queued"; 2]);
}

#[test]
fn a_client_of_revision_0_gets_the_next_format() {
    let (app, _) = with_the_newest_patch();
    assert_eq!(formats(&app.final_plan("from=1&native_revision=0")), ["bsdf2", "full"]);
    app.get(&format!("{ROUTE}?native_revision=0")).expect(307);
    app.get(&format!("{ROUTE}?native_revision=0&format=native")).refused(422, "revision 0");
    app.get("/v1/apps/demo/update?native_revision=new").refused(400, "native_revision");
}
