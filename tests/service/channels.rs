//! Rollouts, pauses and rollbacks, as a crowd of clients sees them.

use std::collections::BTreeSet;

use patchway_client::wire::Status;
use serde_json::{Value, json};

use crate::support::fixtures::versions;
use crate::support::{Reply, TestApp};

const STABLE: &str = "/v1/apps/demo/channels/stable";
const CLIENTS: usize = 200;

fn with_releases(count: u64) -> TestApp {
    let app = TestApp::start("--workers 0");
    app.publish_all(&versions(count));
    app
}

fn set(app: &TestApp, version: &str, percent: u32) -> Reply {
    let body = json!({"version": version, "rollout_percent": percent});
    app.admin("PUT", STABLE, body.to_string().as_bytes())
}

fn post(app: &TestApp, action: &str, body: &str) -> Reply {
    app.admin("POST", &format!("{STABLE}/{action}"), body.as_bytes())
}

fn offered(app: &TestApp, query: &str) -> String {
    app.plan(query).target.version.to_string()
}

/// The clients on version 1 that are offered `version`.
fn reached(app: &TestApp, version: &str) -> BTreeSet<usize> {
    (0..CLIENTS).filter(|id| offered(app, &format!("from=1&client_id={id}")) == version).collect()
}

#[test]
fn a_rollout_grows_without_reshuffling_and_the_others_stay() {
    let mut app = with_releases(1);
    app.put("2?rollout_percent=0", &versions(2)[1]).expect(201);
    assert_eq!(reached(&app, "1").len(), CLIENTS);

    set(&app, "2", 20).expect(200);
    let early = reached(&app, "2");
    assert!((25..55).contains(&early.len()), "{}", early.len());
    assert_eq!(offered(&app, "from=1"), "1", "a client without an id waits for everyone");

    app.restart("--workers 0");
    assert_eq!(reached(&app, "2"), early);
    set(&app, "2", 60).expect(200);
    let later = reached(&app, "2");
    assert!(later.is_superset(&early) && (100..140).contains(&later.len()));

    set(&app, "2", 100).expect(200);
    assert_eq!(offered(&app, "from=1"), "2");
}

#[test]
fn a_rollout_that_is_overtaken_reaches_nobody_new() {
    let (app, files) = (with_releases(1), versions(3));
    app.put("2?rollout_percent=30", &files[1]).expect(201);
    let first = reached(&app, "2");
    app.put("3?rollout_percent=30", &files[2]).expect(201);
    let second = reached(&app, "3");
    assert_ne!(first, second, "the same clients do not always go first");
    assert_eq!(reached(&app, "2"), &first - &second);

    assert_eq!(post(&app, "rollback", "").expect(200).json()["version"], "1");
    assert_eq!(reached(&app, "1").len(), CLIENTS);
}

#[test]
fn a_pause_moves_nobody_in_either_direction() {
    let app = with_releases(2);
    assert_eq!(post(&app, "pause", "").expect(200).json()["paused"], true);
    assert_eq!(app.plan("from=1&client_id=a").status, Status::UpToDate);
    assert_eq!(app.plan("from=2&client_id=a").status, Status::UpToDate);
    assert_eq!(offered(&app, ""), "1");
    post(&app, "resume", "").expect(200);
    assert_eq!(offered(&app, "from=1"), "2");
}

/// 2 is out to half of the clients, and 3 has overtaken it with a tenth.
fn overtaken() -> TestApp {
    let (app, files) = (with_releases(1), versions(3));
    app.put("2?rollout_percent=50", &files[1]).expect(201);
    app.put("3?rollout_percent=10", &files[2]).expect(201);
    app
}

#[test]
fn a_pause_stops_every_open_rollout_and_the_channel_lists_them() {
    let app = overtaken();
    let listed = |channel: Value| {
        let [rollout] = &channel["overtaken"].as_array().unwrap()[..] else { panic!("{channel}") };
        json!([rollout["version"], rollout["rollout_percent"], rollout["paused"]])
    };
    let before = reached(&app, "2");
    assert_eq!(listed(app.list("channels").remove(0)), json!(["2", 50, false]));
    assert_eq!(listed(post(&app, "pause", "").json()), json!(["2", 50, true]));
    assert_eq!(reached(&app, "1").len(), CLIENTS);
    assert_eq!(offered(&app, "from=2&client_id=a"), "2");
    post(&app, "resume", "").expect(200);
    assert!(!before.is_empty() && reached(&app, "2") == before);
    assert_eq!(set(&app, "3", 100).json()["overtaken"], json!([]));
}

#[test]
fn only_the_end_of_its_own_pause_restarts_a_rollout() {
    let app = overtaken();
    post(&app, "pause", "").expect(200);
    app.put("4?rollout_percent=0", b"4").expect(201);
    post(&app, "pause", "").expect(200);
    post(&app, "resume", "").expect(200);
    assert_eq!(reached(&app, "1").len(), CLIENTS);

    for version in [3, 4] {
        app.admin("DELETE", &format!("/v1/apps/demo/releases/{version}"), b"").expect(204);
        assert_eq!(reached(&app, "1").len(), CLIENTS, "without {version}");
    }
    assert_eq!(post(&app, "resume", "").json()["version"], "2");
    assert!(!reached(&app, "2").is_empty());
}

#[test]
fn a_rollback_never_goes_forward_to_a_release_that_was_fled() {
    let ways_back: [&[(&str, u32)]; 4] = [
        &[("2", 100)],
        &[("2", 30)],
        &[("2", 30), ("2", 100)],
        &[("1", 100), ("3", 100), ("2", 100)],
    ];
    for moves in ways_back {
        let app = with_releases(3);
        moves.iter().for_each(|&(version, percent)| drop(set(&app, version, percent).expect(200)));
        assert_eq!(post(&app, "rollback", "").expect(200).json()["version"], "1", "{moves:?}");
    }
}

#[test]
fn going_forward_and_promoting_flee_nothing() {
    let app = with_releases(3);
    for version in ["1", "2", "3"] {
        set(&app, version, 100).expect(200);
    }
    app.put("4?channel=beta", b"4").expect(201);
    app.put("3.1", b"3.1").expect(201);
    set(&app, "4", 100).expect(200);
    for version in ["3.1", "3", "2"] {
        assert_eq!(post(&app, "rollback", "").json()["version"], version);
    }
}

#[test]
fn a_staged_way_back_ends_like_one_made_at_once() {
    let staged = || {
        let app = with_releases(3);
        set(&app, "2", 10).expect(200);
        app
    };
    let app = staged();
    set(&app, "2", 100).expect(200);
    assert_eq!(set(&app, "3", 100).json()["fallback"]["version"], "2");

    let app = staged();
    set(&app, "2", 100).expect(200);
    app.admin("DELETE", "/v1/apps/demo/releases/2", b"").expect(204);
    assert_eq!(app.list("channels")[0]["version"], "1");

    let overtaken = set(&staged(), "3", 5).json()["overtaken"][0].take();
    assert_eq!(json!([overtaken["version"], overtaken["paused"]]), json!(["2", false]));
}

#[test]
fn a_staged_way_back_leaves_the_others_where_they_are() {
    let app = with_releases(3);
    set(&app, "2", 30).expect(200);
    let from = |version: &str| -> BTreeSet<_> {
        (0..CLIENTS).map(|id| offered(&app, &format!("from={version}&client_id={id}"))).collect()
    };
    assert_eq!(json!([from("3"), from("1")]), json!([["2", "3"], ["1", "2"]]));
}

#[test]
fn a_rollback_happens_once_and_a_late_upload_does_not_undo_it() {
    let app = with_releases(3);
    let channel = post(&app, "rollback", r#"{"from": "3"}"#).expect(200).json();
    assert_eq!([&channel["version"], &channel["fallback"]["version"]], ["2", "1"]);
    let back = &app.list("patches")[0];
    assert_eq!(back["to_sha256"], channel["sha256"], "the way back is queued");

    post(&app, "rollback", r#"{"from": "3"}"#).refused(409, "is 2, not 3");
    app.put("3", &versions(3)[2]).expect(200);
    assert_eq!(offered(&app, "from=3"), "2");

    post(&app, "rollback", "").expect(200);
    post(&app, "rollback", "").refused(409, "no release before 1");
    set(&app, "3", 100).expect(200);
    assert_eq!(offered(&app, "from=1"), "3");
}

#[test]
fn a_client_that_a_new_channel_has_not_reached_keeps_what_it_has() {
    let app = with_releases(1);
    app.put("2?channel=beta&rollout_percent=0", &versions(2)[1]).expect(201);
    assert_eq!(app.plan("channel=beta&from=1").status, Status::UpToDate);
    app.get("/v1/apps/demo/update?channel=beta").refused(404, "has reached this client");
}

#[test]
fn channels_are_listed_in_pages() {
    let (app, file) = (with_releases(1), &versions(1)[0]);
    app.put("1?channel=stable-2", file).expect(200);
    app.put("1?platform=arm", file).expect(201);
    let (mut listed, mut cursor) = (Vec::new(), Value::from(""));
    while let Some(after) = cursor.as_str() {
        let path = format!("/v1/apps/demo/channels?limit=1&cursor={after}");
        let page = app.admin("GET", &path, b"").expect(200).json();
        listed.push(json!([page["items"][0]["name"], page["items"][0]["platform"]]));
        cursor = page["next_cursor"].clone();
    }
    assert_eq!(json!(listed), json!([["stable", "any"], ["stable", "arm"], ["stable-2", "any"]]));
}

#[test]
fn a_refused_change_names_the_cause_and_changes_nothing() {
    let app = with_releases(3);
    app.admin("DELETE", "/v1/apps/demo/releases/1", b"").expect(204);
    let before = app.admin("GET", STABLE, b"").expect(200).json();
    set(&app, "2", 101).refused(400, "100 at most");
    set(&app, "9", 10).refused(404, "no release 9");
    set(&app, "1", 10).refused(404, "withdrawn");
    let signature = format!("ed25519.{}.1.{}", "A".repeat(43), "A".repeat(86));
    let forged = json!({"signature": signature}).to_string();
    post(&app, "rollback", &forged).refused(400, "not one of demo 2");
    app.admin("POST", "/v1/apps/ghost/channels/stable/pause", b"").refused(404, "ghost has no");

    assert_eq!(app.admin("GET", STABLE, b"").json(), before);
    assert_eq!(app.admin("GET", "/v1/apps", b"").json()["items"].as_array().unwrap().len(), 1);
}

#[test]
fn neither_a_repair_nor_a_mistyped_upload_ships_a_beta() {
    let (app, beta) = (with_releases(1), &versions(2)[1]);
    app.put("2?chanel=beta", beta).refused(400, "chanel");
    app.put("2?channel=beta", beta).expect(201);
    app.put("2?repair=true", beta).expect(200);
    app.put("3?repair=true", beta).refused(404, "no release 3");
    app.put("1?repair=true", beta).refused(409, "other bytes");
    assert_eq!(offered(&app, ""), "1");
}

#[test]
fn a_change_to_a_head_that_has_moved_on_is_refused() {
    let app = with_releases(3);
    let stale = br#"{"version": "2", "rollout_percent": 50, "from": "2"}"#;
    app.admin("PUT", STABLE, stale).refused(409, "is 3, not 2");
    assert_eq!(offered(&app, ""), "3");
}
