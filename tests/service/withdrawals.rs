//! What a repeated upload does to a withdrawn release.

use serde_json::json;

use crate::support::TestApp;
use crate::support::fixtures::versions;

fn withdraw(app: &TestApp, version: &str) {
    app.admin("DELETE", &format!("/v1/apps/demo/releases/{version}"), b"").expect(204);
}

fn head(app: &TestApp, channel: &str) -> String {
    app.plan(&format!("channel={channel}")).target.version.to_string()
}

#[test]
fn restoring_needs_the_scope_that_withdrawing_needs() {
    let (app, files) = (TestApp::start("--workers 0"), versions(2));
    app.publish_all(&files);
    withdraw(&app, "2");
    let token = json!({"name": "ci", "scope": "publish"}).to_string();
    let token = app.admin("POST", "/v1/tokens", token.as_bytes()).expect(201).json();
    let bearer = format!("Bearer {}", token["token"].as_str().unwrap());
    let retry = |query: &str| {
        let path = format!("/v1/apps/demo/releases/2{query}");
        app.request("PUT", &path, &[("authorization", &bearer)], &files[1])
    };
    retry("").refused(403, "restoring it needs the scope admin");
    retry("?channel=beta").refused(403, "was withdrawn");
    assert_eq!(retry("?repair=true").expect(200).json()["withdrawn"], true);
    assert_eq!(head(&app, "stable"), "1");

    let reply = app.put("2", &files[1]).expect(200).json();
    assert_eq!([&reply["withdrawn"], &reply["restored"]], [false, true]);
    assert_eq!(app.put("2", &files[1]).expect(200).json()["restored"], false);
    assert_eq!(head(&app, "stable"), "2");
}

#[test]
fn no_number_of_retries_displaces_a_later_release_in_any_channel() {
    let (app, files) = (TestApp::start("--workers 0"), versions(3));
    app.publish_all(&files[..2]);
    app.put("2?channel=beta", &files[1]).expect(200);
    withdraw(&app, "2");
    app.put("3", &files[2]).expect(201);
    app.put("3?channel=beta", &files[2]).expect(200);
    for upload in ["2", "2", "2?channel=beta"] {
        app.put(upload, &files[1]).expect(200);
        assert_eq!([head(&app, "stable"), head(&app, "beta")], ["3", "3"]);
    }
    assert_eq!(app.list("channels")[1]["fallback"]["version"], "1");
    assert_eq!(app.plan("to=2").target.version.as_str(), "2", "it is restored");
}

#[test]
fn a_retry_does_not_displace_an_earlier_release_that_was_promoted_since() {
    let (app, files) = (TestApp::start("--workers 0"), versions(2));
    app.put("1?channel=beta", &files[0]).expect(201);
    app.put("2", &files[1]).expect(201);
    withdraw(&app, "2");
    app.put("1", &files[0]).expect(200);
    app.put("2", &files[1]).expect(200);
    assert_eq!(head(&app, "stable"), "1");
}

#[test]
fn restoring_a_release_does_not_undo_its_rollback() {
    let (app, files) = (TestApp::start("--workers 0"), versions(2));
    app.publish_all(&files);
    app.admin("POST", "/v1/apps/demo/channels/stable/rollback", b"").expect(200);
    withdraw(&app, "2");
    assert_eq!(app.put("2", &files[1]).expect(200).json()["restored"], true);
    assert_eq!(head(&app, "stable"), "1");
}
