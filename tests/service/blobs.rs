//! Downloads: whole, conditional and in part.

use patchway_client::wire::Sha256;

use crate::support::TestApp;
use crate::support::fixtures::noise;

fn serving(file: &[u8]) -> (TestApp, String, String) {
    let app = TestApp::start("--workers 0");
    app.put("1", file).expect(201);
    let sha256 = Sha256::of(file);
    (app, format!("/v1/blobs/{sha256}"), format!("\"{sha256}\""))
}

#[test]
fn a_blob_is_immutable_and_tagged_by_its_hash() {
    let file = noise(1, 300_000);
    let (app, url, etag) = serving(&file);
    for (method, body) in [("GET", &file[..]), ("HEAD", &[])] {
        let reply = app.request(method, &url, &[], b"").expect(200);
        assert!(reply.body == body);
        assert_eq!(reply.header("content-length"), "300000");
        assert_eq!(reply.header("etag"), etag);
        assert!(reply.header("cache-control").contains("immutable"));
    }
    let listed = format!("\"other\", W/{etag}");
    for (tags, status) in [(etag.as_str(), 304), (&listed, 304), ("*", 304), ("\"other\"", 200)] {
        app.request("GET", &url, &[("if-none-match", tags)], b"").expect(status);
    }
    app.get(&format!("/v1/blobs/{}", Sha256::of(b"other"))).refused(404, "no blob");
}

#[test]
fn a_range_gets_its_part() {
    let file = noise(1, 1000);
    let (app, url, etag) = serving(&file);
    let get = |range, tag| app.request("GET", &url, &[("range", range), ("if-range", tag)], b"");
    for (range, first, last) in [
        ("bytes=10-19", 10, 19),
        ("bytes=990-", 990, 999),
        ("bytes=-5", 995, 999),
        ("bytes=-5000", 0, 999),
        ("bytes=999-18446744073709551615", 999, 999),
    ] {
        let reply = get(range, &etag).expect(206);
        assert_eq!(reply.header("content-range"), format!("bytes {first}-{last}/1000"));
        assert_eq!(reply.body, file[first..=last]);
    }
    for range in ["bytes=1000-", "bytes=2000-3000", "bytes=-0"] {
        assert_eq!(get(range, &etag).refused(416, "1000").header("content-range"), "bytes */1000");
    }
    for ignored in ["bytes=9-1", "bytes=0-1,5-6", "lines=1-2"] {
        assert_eq!(get(ignored, &etag).expect(200).body, file);
    }
    assert_eq!(get("bytes=10-19", "\"other\"").expect(200).body, file);
    for range in ["bytes=10-19", "bytes=2000-"] {
        let head = app.request("HEAD", &url, &[("range", range)], b"").expect(200);
        assert_eq!([head.header("content-length"), head.header("content-range")], ["1000", ""]);
    }
}

#[test]
fn an_empty_file_is_a_release_like_any_other() {
    let (app, url, _) = serving(b"");
    assert!(app.get(&url).expect(200).body.is_empty());
    assert_eq!(app.backend.blob(Sha256::of(b"")), Some(vec![]));
}
