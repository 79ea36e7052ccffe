//! Every way of offering what some clients will refuse, or should not get, is warned of.

use patchway_client::PrivateKey;
use patchway_client::wire::{Release, Sha256, Signature};
use serde_json::{Value, json};

use crate::support::TestApp;

const STABLE: &str = "/v1/apps/demo/channels/stable";

/// The file of a release is its version.
fn sign(key: &PrivateKey, version: &str, time: u64) -> String {
    let release = Release {
        app: "demo".parse().unwrap(),
        version: version.parse().unwrap(),
        platform: Default::default(),
        sha256: Sha256::of(version.as_bytes()),
        size: version.len() as u64,
    };
    key.sign(&release, time).to_string()
}

/// `upload` is a version, and perhaps a query string.
fn publish(app: &TestApp, upload: &str, key: &PrivateKey, time: u64) -> Value {
    let version = upload.split('?').next().unwrap();
    let (bearer, signature) = (app.bearer(), sign(key, version, time));
    let headers = [("authorization", &*bearer), (Signature::HEADER, &signature)];
    app.request("PUT", &format!("/v1/apps/demo/releases/{upload}"), &headers, version.as_bytes())
        .json()
}

fn change(app: &TestApp, method: &str, action: &str, body: Value) -> Value {
    app.admin(method, &format!("{STABLE}{action}"), body.to_string().as_bytes()).expect(200).json()
}

#[track_caller]
fn assert_warns(reply: Value, expected: &[&str]) {
    let warnings = reply["warnings"].as_array().unwrap();
    let agrees = |(warning, words): (&Value, &&str)| warning.as_str().unwrap().contains(words);
    assert!(
        warnings.len() == expected.len() && warnings.iter().zip(expected).all(agrees),
        "{reply}"
    );
}

fn start() -> (TestApp, PrivateKey) {
    (TestApp::start("--workers 0"), PrivateKey::generate().unwrap())
}

#[test]
fn an_earlier_signature_is_warned_of_until_it_is_renewed() {
    let (app, key) = start();
    assert_warns(publish(&app, "1", &key, 1), &[]);
    assert_warns(publish(&app, "2?channel=beta", &key, 2), &[]);
    assert_warns(publish(&app, "1.1", &key, 3), &[]);
    let renew = |version: &str, time| {
        change(&app, "POST", "/sign", json!({"signatures": {version: sign(&key, version, time)}}))
    };
    assert_warns(change(&app, "PUT", "", json!({"version": "2"})), &["stay on 1.1, since 2 was"]);
    assert_warns(renew("2", 4), &[]);
    assert_warns(change(&app, "POST", "/rollback", json!({})), &["stay on 2, since 1.1 was"]);
    assert_warns(renew("1.1", 5), &[]);

    app.admin("DELETE", "/v1/apps/demo/releases/1.1", b"").expect(204);
    app.server.wait_for("stay on 1.1, since 1 was");
    assert_warns(publish(&app, "3?rollout_percent=5", &key, 6), &["stay on 1.1, since 1 was"]);
    assert_warns(change(&app, "PUT", "", json!({"version": "3"})), &[]);
}

#[test]
fn an_unsigned_release_is_warned_of_while_it_is_on_offer_in_an_app_that_signs() {
    let (app, key) = start();
    assert_warns(app.put("1", b"1").json(), &[]);
    assert_warns(publish(&app, "2", &key, 1), &[]);
    assert_warns(change(&app, "POST", "/pause", json!({})), &["refuse 1, which is not signed"]);
    for upload in ["3", "4", "5?channel=beta"] {
        assert_warns(app.put(upload, upload.as_bytes()).json(), &["which is not signed"]);
    }
    assert_warns(app.put("6?platform=arm", b"6").json(), &[]);
}

#[test]
fn a_change_of_keys_is_warned_of_until_the_fallback_has_the_new_one() {
    let ((app, old), new) = (start(), PrivateKey::generate().unwrap());
    publish(&app, "1", &old, 1);
    assert_warns(publish(&app, "2", &new, 2), &["2 and 1 are signed by different keys"]);
    assert_warns(
        change(&app, "POST", "/sign", json!({"signatures": {"1": sign(&new, "1", 1)}})),
        &[],
    );
}

#[test]
fn a_change_of_keys_is_done_once_all_on_offer_is_signed_and_promotions_follow_it() {
    let ((app, old), new) = (start(), PrivateKey::generate().unwrap());
    for (upload, time) in [("1", 1), ("2?rollout_percent=50", 2), ("3", 3)] {
        publish(&app, upload, &old, time);
    }
    let signatures = json!({"1": sign(&new, "1", 1), "3": sign(&new, "3", 4)});
    assert_warns(change(&app, "POST", "/sign", json!({"signatures": signatures})), &[]);

    app.admin("PUT", "/v1/apps/demo/channels/lts", br#"{"version": "3"}"#).expect(200);
    app.put("3?channel=beta", b"3").expect(200);
    for channel in app.list("channels") {
        assert_eq!(channel["signature"], signatures["3"], "{channel}");
    }
}

#[test]
fn the_signature_that_a_plan_shows_for_a_clients_file_counts_too() {
    let (app, key) = start();
    app.put("1", b"1").expect(201);
    change(&app, "POST", "/sign", json!({"signatures": {"1": sign(&key, "1", 1)}}));
    publish(&app, "2", &key, 2);
    publish(&app, "1?channel=lts", &key, 3);
    assert_warns(app.list("channels").remove(1), &["stay on 1, since 2 was"]);
}

#[test]
fn a_body_that_curl_may_have_mangled_is_warned_of() {
    let app = TestApp::start("--workers 0");
    let form = ("content-type", "application/x-www-form-urlencoded");
    let headers = [("authorization", &*app.bearer()), form];
    let reply = app.request("PUT", "/v1/apps/demo/releases/1", &headers, b"1").expect(201);
    assert_warns(reply.json(), &["curl -T"]);
}

#[test]
fn new_signatures_are_taken_all_or_none() {
    let (app, key) = start();
    publish(&app, "1", &key, 1);
    publish(&app, "2", &key, 2);
    let (before, good) = (app.list("channels"), sign(&key, "1", 3));
    for (version, status, cause) in [("2", 400, "not one of demo 2"), ("3", 409, "stable has no 3")]
    {
        let body = json!({"signatures": {"1": good, version: good}}).to_string();
        app.admin("POST", &format!("{STABLE}/sign"), body.as_bytes()).refused(status, cause);
    }
    assert_eq!(app.list("channels"), before);
}

#[test]
fn an_empty_file_is_warned_of_while_it_is_on_offer() {
    let app = TestApp::start("--workers 0");
    assert_warns(app.put("1", b"").expect(201).json(), &["1 is an empty file"]);
    assert_warns(app.put("2", b"2").expect(201).json(), &[]);
    assert_warns(change(&app, "POST", "/rollback", json!({})), &["--withdraw 1"]);
}
