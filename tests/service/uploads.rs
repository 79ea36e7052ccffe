//! Publishing, and every way in which an upload can go wrong.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use base64::prelude::{BASE64_STANDARD, Engine};
use patchway_client::wire::Sha256;

use crate::support::fixtures::{noise, versions};
use crate::support::{TestApp, eventually};

fn assert_nothing_is_left(app: &TestApp) {
    eventually("unfinished files to go", || app.files_in("tmp").is_empty().then_some(()));
    assert!(app.backend.blob_sizes().is_empty());
    app.get("/v1/apps/demo/update").expect(404);
}

fn answer(mut upload: TcpStream) -> String {
    let mut text = Vec::new();
    // A server that refuses early resets the connection after its answer.
    upload.read_to_end(&mut text).ok();
    String::from_utf8(text).unwrap()
}

#[test]
fn a_version_is_immutable() {
    let app = TestApp::start("--workers 0");
    let release = app.put("1", b"first").expect(201).json();
    assert_eq!(release["sha256"], Sha256::of(b"first").to_string());
    assert_eq!(release["size"], 5);
    assert_eq!(app.put("1", b"first").expect(200).json(), release);
    app.put("1", b"other bytes").refused(409, "already exists");
    assert_eq!(app.backend.blob_sizes(), [5]);
}

#[test]
fn racing_uploads_of_one_version_have_one_winner() {
    let app = &TestApp::start("--workers 0");
    let mut statuses = std::thread::scope(|scope| {
        let racers = [1, 2, 3, 4].map(|n| scope.spawn(move || app.put("1", &[n; 100]).status));
        racers.map(|racer| racer.join().unwrap())
    });
    statuses.sort();
    assert_eq!(statuses, [201, 409, 409, 409]);
}

#[test]
fn versions_are_opaque_and_ordered_by_publication() {
    let app = TestApp::start("--workers 0");
    let files = versions(3);
    for (version, file) in ["v7", "2024.10", "1.2.3-rc.1+build5"].into_iter().zip(&files) {
        app.put(version, file).expect(201);
        assert_eq!(app.plan("").target.version.as_str(), version);
    }
    app.put("v7", &files[0]).expect(200);
    for query in ["", "to=1.2.3-rc.1+build5", "to=1.2.3-rc.1%2Bbuild5"] {
        assert_eq!(app.plan(query).target.sha256, Sha256::of(&files[2]));
    }
}

#[test]
fn a_name_with_dots_or_a_slash_is_refused() {
    let app = TestApp::start("--workers 0");
    for (path, cause) in [
        ("/v1/apps/demo/releases/%2E%2E", "\"..\""),
        ("/v1/apps/demo/releases/1%2F2", "'/'"),
        ("/v1/apps/..%2Fdemo/releases/1", "\"..\""),
        ("/v1/apps/demo/releases/1?platform=a/b", "'/'"),
        ("/v1/apps/demo/releases/1?channel=..", "\"..\""),
    ] {
        app.admin("PUT", path, b"").refused(400, cause);
    }
    assert_nothing_is_left(&app);
}

#[test]
fn a_content_digest_is_checked() {
    let app = TestApp::start("--workers 0");
    let digest = |of| format!("sha-256=:{}:", BASE64_STANDARD.encode(Sha256::of(of).as_bytes()));
    let put = |digest: &str| {
        let headers = [("authorization", &*app.bearer()), ("content-digest", digest)];
        app.request("PUT", "/v1/apps/demo/releases/1", &headers, b"file")
    };
    put(&digest(b"other")).refused(400, "Content-Digest says");
    put("sha-256=:AAAA:").refused(400, "Content-Digest must");
    put("md5=:AAAA:").refused(400, "Content-Digest must");
    assert_nothing_is_left(&app);
    put(&format!("sha-512=:AAAA:, {}", digest(b"file"))).expect(201);
}

#[test]
fn a_body_that_is_not_the_whole_bare_file_is_refused() {
    let app = TestApp::start("--workers 0");
    let put = |name, value| {
        let headers = [("authorization", &*app.bearer()), (name, value)];
        app.request("PUT", "/v1/apps/demo/releases/1", &headers, b"file")
    };
    for range in ["bytes 6-9/10", "bytes 0-3/10", "bytes 0-3/*", "bytes */4", "lines"] {
        put("content-range", range).refused(400, "cannot be resumed");
    }
    put("content-encoding", "gzip").refused(415, "Content-Encoding");
    put("content-type", "multipart/form-data; boundary=x").refused(415, "curl -T");
    assert_nothing_is_left(&app);
    put("content-range", "bytes 0-3/4").expect(201);
    put("content-encoding", "identity").expect(200);
}

#[test]
fn an_upload_that_claims_over_8_gib_is_refused_before_its_body() {
    let app = TestApp::start("--workers 0");
    let answer = answer(app.begin_upload("1", &format!("Content-Length: {}", (8u64 << 30) + 1)));
    assert!(answer.starts_with("HTTP/1.1 413") && answer.contains("8.0 GiB"), "{answer}");
    assert_nothing_is_left(&app);
}

#[test]
fn an_upload_of_unstated_size_is_stopped_at_the_limit() {
    let app = TestApp::start("--workers 0 --max-upload 1000");
    let mut upload = app.begin_upload("1", "Transfer-Encoding: chunked");
    upload.write_all(format!("{:x}\r\n{}\r\n", 1001, "x".repeat(1001)).as_bytes()).unwrap();
    let answer = answer(upload);
    assert!(answer.starts_with("HTTP/1.1 413") && answer.contains("1000 bytes"), "{answer}");
    assert_nothing_is_left(&app);
    app.put("1", &[0; 1000]).expect(201);
}

#[test]
fn an_upload_that_is_shorter_than_it_claims_leaves_nothing() {
    let app = TestApp::start("--workers 0");
    let mut upload = app.begin_upload("1", &format!("Content-Length: {}", 7u64 << 30));
    upload.write_all(&noise(1, 6 << 20)).unwrap();
    eventually("bytes on disk", || app.files_in("tmp").into_iter().find(|&size| size > 0));
    upload.shutdown(Shutdown::Both).unwrap();
    assert_nothing_is_left(&app);
}

#[test]
#[cfg(target_os = "linux")]
fn an_upload_takes_constant_memory() {
    let app = TestApp::start("--workers 0");
    let peak_mib = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", app.server.id())).unwrap();
        let kib = status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap();
        kib.parse::<u64>().unwrap() >> 10
    };
    let (before, mebibyte) = (peak_mib(), noise(1, 1 << 20));
    let mut upload = app.begin_upload("1", &format!("Content-Length: {}", 256 << 20));
    (0..256).for_each(|_| upload.write_all(&mebibyte).unwrap());
    assert!(answer(upload).starts_with("HTTP/1.1 201"));
    assert!(peak_mib() - before < 96, "grew from {before} to {} MiB", peak_mib());
}
