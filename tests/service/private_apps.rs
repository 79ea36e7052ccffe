//! A private app's plans and blobs.

use patchway_client::wire::{Plan, Sha256};

use crate::support::fixtures::versions;
use crate::support::{TestApp, eventually};
use crate::tokens::token;

const PLAN: &str = "/v1/apps/demo/update?from=1";
const PATCH: &str = "/v1/apps/demo/patches/1/2";

fn private_app(flags: &str) -> TestApp {
    let app = TestApp::start(flags);
    app.admin("PUT", "/v1/apps/demo", br#"{"private": true}"#).expect(200);
    app.publish_all(&versions(2));
    app
}

/// The URLs of the plan's options.
fn urls(app: &TestApp) -> Vec<String> {
    let plan: Plan = serde_json::from_slice(&app.admin("GET", PLAN, b"").expect(200).body).unwrap();
    plan.options.into_iter().map(|option| option.url).collect()
}

#[test]
fn its_routes_need_a_token_for_it_until_that_is_revoked() {
    let app = private_app("");
    app.patch_in("ready");
    let (reader, revocation) = token(&app, "read", Some(&["demo"]));
    let (stranger, _) = token(&app, "admin", Some(&["other"]));
    let blob = format!("/v1/blobs/{}", Sha256::of(&versions(2)[1]));
    for (method, path, status) in [
        ("GET", PLAN, 200),
        ("GET", PATCH, 307),
        ("GET", &blob, 200),
        ("POST", "/v1/apps/demo/reports", 400),
    ] {
        let ask = |bearer| app.request(method, path, &[("authorization", bearer)], b"");
        app.request(method, path, &[], b"").refused(401, "needs a token");
        ask(&stranger).refused(403, "not for");
        assert!(ask(&reader).expect(status).header("cache-control").contains("no-store"));
    }
    app.request("HEAD", &blob, &[("if-none-match", "*")], b"").expect(401);

    let replica = app.replica("--workers 0");
    let ask = |app: &TestApp| app.request("GET", PLAN, &[("authorization", &reader)], b"").status;
    assert_eq!(ask(&replica), 200);
    app.admin("DELETE", &revocation, b"").expect(204);
    assert_eq!(ask(&app), 401);
    eventually("the other server to refuse", || (ask(&replica) == 401).then_some(()));

    app.admin("PUT", "/v1/apps/demo", br#"{"private": false}"#).expect(200);
    assert_eq!(app.plan("").options[0].url, blob);
    app.get(&blob).expect(200);
}

#[test]
fn a_signed_url_opens_one_blob_on_any_server_until_it_expires() {
    let app = private_app("");
    app.patch_in("ready");
    let hasty = app.replica("--workers 0 --url-lifetime 1s");
    let [patch, full] = urls(&app).try_into().unwrap();
    for url in [&patch, &full, app.admin("GET", PATCH, b"").header("location")] {
        assert_eq!(hasty.get(url).expect(200).header("cache-control"), "private, no-store");
    }
    let (path, query) = full.split_once('?').unwrap();
    for tampered in [
        full.replace("expires=", "expires=1"),
        full[..full.len() - 2].to_owned(),
        format!("{}?{query}", patch.split_once('?').unwrap().0),
    ] {
        app.get(&tampered).refused(403, "does not match");
    }
    app.get(path).expect(401);

    let url = urls(&hasty).remove(0);
    eventually("expiry", || Some(app.get(&url)).filter(|reply| reply.status != 200))
        .refused(403, "expired");
}

#[test]
fn a_patch_is_public_only_if_a_public_app_has_both_its_ends() {
    let app = private_app("--bases 1");
    let patch = app.patch_in("ready")["url"].as_str().unwrap().to_owned();
    let files = versions(2);
    app.admin("PUT", "/v1/apps/open/releases/2", &files[1]).expect(201);
    app.get(&format!("/v1/blobs/{}", Sha256::of(&files[1]))).expect(200);
    app.get(&patch).expect(401);
    app.admin("PUT", "/v1/apps/open/releases/1", &files[0]).expect(201);
    app.get(&patch).expect(200);
}

#[test]
fn only_a_public_download_is_sent_to_the_cdn() {
    let app = private_app("--workers 0 --cdn-url http://127.0.0.1:9/cdn");
    app.get(&urls(&app)[0]).expect(200);

    app.admin("PUT", "/v1/apps/open/releases/1", b"0123456789").expect(201);
    let sha256 = Sha256::of(b"0123456789");
    let (path, etag) = (format!("/v1/blobs/{sha256}"), format!("\"{sha256}\""));
    let reply = app.get(&path).expect(307);
    assert!(reply.header("location").starts_with("http://127.0.0.1:9/cdn/"));
    assert!(reply.header("cache-control").contains("no-store"));
    assert_eq!(app.request("HEAD", &path, &[], b"").expect(200).header("content-length"), "10");
    let resume = |tag| app.request("GET", &path, &[("range", "bytes=7-"), ("if-range", tag)], b"");
    assert_eq!(resume(&etag).expect(206).body, b"789");
    resume("\"the CDN's\"").expect(307);
    let served = "patchway_bytes_served_total{app=\"open\",format=\"full\"} 16\n";
    assert!(app.get("/metrics").text().contains(served));
}

#[test]
fn metrics_can_move_to_an_address_of_their_own() {
    let app = private_app("--workers 0 --metrics-listen 127.0.0.1:0");
    app.get("/metrics").refused(404, "no route");
    let address = app.server.wait_for("metrics are on")["address"].as_str().unwrap().to_owned();
    let get = |path| crate::support::request("GET", &format!("http://{address}{path}"), &[], b"");
    assert!(get("/metrics").expect(200).text().contains("patchway_queue_depth"));
    get(PLAN).expect(404);
}
