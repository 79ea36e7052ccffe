//! Through a real nginx, with the project's recipe and its cache on.

use std::fs;

use patchway_client::wire::Sha256;

use crate::support::fixtures::{noise, versions};
use crate::support::{Nginx, TestApp};

/// The recipe's main location, with a cache that keeps whatever it is not forbidden to.
const GREEDY_CACHE: (&str, &str) = (
    "proxy_pass http://patchway/;",
    "proxy_pass http://patchway/; proxy_cache patchway; proxy_cache_valid any 1h;",
);

#[test]
#[ignore = "needs nginx"]
fn releases_are_published_patched_and_cached_under_the_prefix() {
    let app = &TestApp::start("");
    let (nginx, at) = (&Nginx::start(app, &[]), |name| app.home.path().join(name));
    // Over nginx's default limit on a body.
    let old = noise(1, 3 << 20);
    let new = [&old[..], b"more"].concat();
    for (version, file) in [("1", &old), ("2+b", &new)] {
        fs::write(at("release"), file).unwrap();
        nginx.run(app, &format!("publish demo {version} release"));
    }
    fs::write(at("device"), &old).unwrap();
    nginx.run(app, "update demo device --wait 120");
    assert!(fs::read(at("device")).unwrap() == new);

    let redirect = nginx.request("GET", "/v1/apps/demo/patches/1/2+b", &[]).expect(307);
    let patch = redirect.header("location").strip_prefix("/updates").unwrap();
    assert_eq!(nginx.request("GET", patch, &[]).expect(200).header("x-cache"), "HIT");

    let blob = format!("/v1/blobs/{}", Sha256::of(&old));
    let tail = |cache: &str| {
        let reply = nginx.request("GET", &blob, &[("range", "bytes=1000-")]).expect(206);
        assert!(reply.body == old[1000..] && reply.header("x-cache") == cache, "{cache}");
    };
    tail("MISS");
    assert_eq!(nginx.request("HEAD", &blob, &[]).expect(200).header("content-length"), "3145728");
    assert!(nginx.request("GET", &blob, &[]).expect(200).body == old);
    tail("HIT");
    nginx.request("GET", "/metrics", &[]).expect(404);
}

#[test]
#[ignore = "needs nginx"]
fn a_greedy_cache_replays_neither_what_needed_a_token_nor_an_outdated_plan() {
    let (app, files) = (&TestApp::start("--workers 0"), versions(3));
    let (nginx, bearer) = (Nginx::start(app, &[GREEDY_CACHE]), app.bearer());
    app.put("1", &files[0]).expect(201);
    let offered = || nginx.request("GET", "/v1/apps/demo/update", &[]).expect(200).json();
    assert_eq!(offered()["target"]["version"], "1");
    app.put("2", &files[1]).expect(201);
    assert_eq!(offered()["target"]["version"], "2");

    app.admin("PUT", "/v1/apps/demo", br#"{"private": true}"#).expect(200);
    let blob = format!("/v1/blobs/{}", Sha256::of(&files[1]));
    let of_demo = ["releases", "patches", "channels", "channels/stable", "update"]
        .map(|what| format!("/v1/apps/demo/{what}"));
    for path in of_demo.iter().map(String::as_str).chain(["/v1/apps", "/v1/tokens", &blob]) {
        nginx.request("GET", path, &[("authorization", &bearer)]).expect(200);
        nginx.request("GET", path, &[]).expect(401);
        nginx.request("GET", path, &[("authorization", &bearer)]).expect(200);
    }
    let resumed = [("authorization", &*bearer), ("range", "bytes=9-")];
    assert!(nginx.request("GET", &blob, &resumed).expect(206).body == files[1][9..]);
}
