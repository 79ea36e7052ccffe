//! Each stated limit, and the heavy but honest use that must get past them.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread::sleep;
use std::time::Duration;

use patchway_client::wire::Sha256;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::support::fixtures::{noise, versions};
use crate::support::{PATIENCE, Reply, TestApp, eventually};
use crate::tokens::token;

const PATCH: &str = "/v1/apps/demo/patches/1/2";
/// More than the buffers between a server and a client hold.
const LARGE: usize = 16 << 20;

fn send(app: &TestApp, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(&app.address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

fn get(app: &TestApp, path: &str, header: &str) -> TcpStream {
    send(app, &format!("GET {path} HTTP/1.1\r\nHost: test\r\n{header}\r\n\r\n"))
}

fn status(mut stream: &TcpStream) -> u16 {
    let mut start = [0; 12];
    stream.read_exact(&mut start).unwrap();
    str::from_utf8(&start[9..]).unwrap().parse().unwrap()
}

/// Reads until the server closes the connection.
fn drain(mut stream: &TcpStream) -> usize {
    std::io::copy(&mut stream, &mut std::io::sink()).unwrap() as usize
}

#[track_caller]
fn put_off(reply: Reply, status: u16, cause: &str) {
    let wait: u32 = reply.refused(status, cause).header("retry-after").parse().unwrap();
    assert!((1..=61).contains(&wait));
}

fn large_blob(app: &TestApp) -> String {
    let file = noise(1, LARGE);
    app.put("large?platform=large", &file).expect(201);
    format!("/v1/blobs/{}", Sha256::of(&file))
}

#[test]
fn large_bodies_and_headers_are_refused() {
    let app = TestApp::start("--workers 0 --max-json 1KiB --max-headers 2KiB");
    let body = |length: usize| format!("{:length$}", r#"{"private": false}"#);
    app.admin("PUT", "/v1/apps/demo", body(1024).as_bytes()).expect(200);
    app.admin("PUT", "/v1/apps/demo", body(1025).as_bytes()).refused(413, "1.0 KiB");
    for (length, expected) in [(1900, 200), (2100, 431)] {
        let header = format!("Padding: {}", "a".repeat(length));
        assert_eq!(status(&get(&app, "/healthz", &header)), expected);
    }
}

#[test]
fn headers_and_json_must_arrive_in_time_however_steadily_they_come() {
    let app = TestApp::start("--workers 0 --header-timeout 2s --json-timeout 1s --idle-timeout 1h");
    let silent = send(&app, "");
    let json = send(&app, "POST /v1/apps/demo/reports HTTP/1.1\r\nContent-Length: 9\r\n\r\n{");
    let mut kept = get(&app, "/healthz", "A: b");
    assert_eq!((status(&kept), status(&json), drain(&silent)), (200, 408, 0));
    sleep(Duration::from_secs(1));
    kept.write_all(b"GET /healthz HTTP/1.1\r\n").unwrap();
    let mut sent = 0;
    eventually("the close", || kept.write_all(b"a").inspect(|()| sent += 1).err());
    assert!(sent > 2, "the header time-out cut the wait between requests short");
}

#[test]
fn what_stands_still_is_dropped() {
    let app = TestApp::start("--workers 0 --idle-timeout 2s");
    let download = get(&app, &large_blob(&app), "A: b");
    let upload = app.begin_upload("1", "Content-Length: 4");
    assert_eq!((status(&download), status(&upload)), (200, 400));
    // Two more time-outs pass, so the download's has too.
    for _ in 0..2 {
        assert!(drain(&get(&app, "/healthz", "A: b")) > 0);
    }
    assert!(drain(&download) < LARGE);
}

#[test]
fn what_moves_slowly_or_waits_for_a_patch_outlasts_the_time_outs() {
    let app = TestApp::start("--workers 0 --idle-timeout 3s --header-timeout 3s");
    app.publish_all(&versions(2));
    let mut download = get(&app, &large_blob(&app), "Connection: close");
    let waiting = get(&app, PATCH, "Prefer: wait=5");
    let mut upload = app.begin_upload("3", "Content-Length: 50");
    let mut piece = vec![0; 64 << 10];
    for _ in 0..50 {
        upload.write_all(b"a").unwrap();
        download.read_exact(&mut piece).unwrap();
        sleep(Duration::from_millis(100));
    }
    assert!(50 * piece.len() + drain(&download) > LARGE);
    assert_eq!((status(&upload), status(&waiting)), (201, 202));
}

#[test]
fn a_full_server_says_so_and_stays_healthy() {
    for (flag, cause) in [
        ("--max-connections", "connections"),
        ("--max-requests", "requests"),
        ("--max-concurrent-uploads", "uploads"),
    ] {
        let app = TestApp::start(&format!("--workers 0 {flag} 1"));
        let upload = app.begin_upload("1", "Content-Length: 4\r\nExpect: 100-continue");
        assert_eq!(status(&upload), 100);
        put_off(app.put("2", b""), 503, cause);
        app.get("/healthz").expect(200);
        app.get("/readyz").expect(200);
        drop(upload);
        eventually("room", || (app.put("2", b"").status == 201).then_some(()));
    }
}

#[test]
fn rates_hold_for_what_costs_work_and_for_nothing_else() {
    let app = TestApp::start("--patch-rate 1 --report-rate 1 --failed-sign-in-rate 1");
    app.publish_all(&versions(2));
    app.patch_in("ready");
    let (reader, _) = token(&app, "read", None);
    let back = "/v1/apps/demo/patches/2/1";
    assert_ne!(app.get(back).status, 429);
    let forged = [("x-forwarded-for", "192.0.2.1")];
    put_off(app.request("GET", &format!("{back}?format=bsdiff"), &forged, b""), 429, "patches");

    let report = || app.request("POST", "/v1/apps/demo/reports", &[], b"");
    report().expect(400);
    put_off(report(), 429, "reports");

    let sign_in = |bearer: &str| app.request("GET", "/v1/apps", &[("authorization", bearer)], b"");
    sign_in("Bearer guess").expect(401);
    put_off(sign_in("Bearer guess"), 429, "wrong tokens");
    put_off(sign_in(&app.bearer()), 429, "wrong tokens");
    sign_in(&reader).expect(200);

    for _ in 0..3 {
        app.get(PATCH).expect(307);
        app.get(&app.plan("from=1").options[0].url).expect(200);
    }
}

#[test]
fn behind_a_trusted_proxy_each_address_or_ipv6_network_has_its_own_rate() {
    let app = TestApp::start("--workers 0 --report-rate 1 --trusted-proxies 127.0.0.0/8");
    for (client, status) in [
        ("192.0.2.1", 400),
        ("192.0.2.2", 400),
        ("192.0.2.3, 192.0.2.1", 429),
        ("2001:db8::1", 400),
        ("2001:db8::2", 429),
        ("2001:db8:0:1::1", 400),
    ] {
        let headers = [("x-forwarded-for", client)];
        app.request("POST", "/v1/apps/demo/reports", &headers, b"").expect(status);
    }
}

#[test]
fn in_a_folder_the_defaults_admit_a_thousand_slow_downloads_and_a_crowd_for_one_patch() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let app = TestApp::start("--workers 0");
    app.publish_all(&versions(2));
    let blob = large_blob(&app);
    let downloads: Vec<_> = (0..1000).map(|_| get(&app, &blob, "A: b")).collect();
    assert!(downloads.iter().all(|download| status(download) == 200));
    let crowd: Vec<_> = (0..200).map(|_| get(&app, PATCH, "Prefer: wait=1")).collect();
    assert!(crowd.iter().all(|request| status(request) == 202));
}

#[test]
#[cfg(target_os = "linux")]
fn running_out_of_files_only_delays_connections() {
    let app = TestApp::start("--workers 0");
    app.get("/healthz").expect(200);
    let server = rustix::process::Pid::from_raw(app.server.id() as i32);
    let few = Rlimit { current: Some(64), maximum: Some(64) };
    rustix::process::prlimit(server, Resource::Nofile, few).unwrap();
    let crowd: Vec<_> = (0..64).map(|_| send(&app, "")).collect();
    app.server.wait_for("cannot accept");
    drop(crowd);
    app.get("/healthz").expect(200);
}
