//! What Prometheus sees.

use patchway_client::wire::Sha256;
use rustix::process::Signal;

use crate::reports::report;
use crate::support::fixtures::versions;
use crate::support::{TestApp, eventually, signal};

/// The value of a series, named without `patchway_`.
pub fn value(app: &TestApp, series: &str) -> Option<f64> {
    let text = app.get("/metrics").expect(200).text();
    text.lines()
        .find_map(|line| line.strip_prefix("patchway_")?.strip_prefix(series)?.trim().parse().ok())
}

#[test]
fn patches_lookups_and_downloads_are_counted() {
    let mut app = TestApp::start("--workers 0");
    let files = versions(2);
    app.publish_all(&files);
    app.plan("from=1");
    assert_eq!(value(&app, "cache_misses_total"), Some(1.0));
    assert_eq!(value(&app, r#"queue_depth{priority="admin"}"#), Some(1.0));

    let age = |app: &TestApp| value(app, "queue_oldest_seconds");
    assert!(eventually("the job to age", || age(&app).filter(|&age| age > 0.0)) < 3600.0);

    app.restart("--effort fast");
    app.patch_in("ready");
    let patch = app.plan("from=1").options.remove(0);
    app.request("HEAD", &patch.url, &[], b"").expect(200);
    for range in ["bytes=0-6", "bytes=7-"] {
        app.request("GET", &patch.url, &[("range", range)], b"").expect(206);
    }
    let (size, full) = (patch.size as f64, files[1].len() as f64);
    for (series, expected) in [
        (r#"patch_bytes{app="demo",format="native"}"#, size),
        (r#"patch_ratio{app="demo",format="native"}"#, size / full),
        (r#"bytes_served_total{app="demo",format="native"}"#, size),
        (r#"bytes_saved_total{app="demo",format="native"}"#, full - size),
        (r#"generation_seconds_count{format="native",state="ready"}"#, 1.0),
        (r#"queue_depth{priority="admin"}"#, 0.0),
        ("queue_oldest_seconds", 0.0),
        ("cache_hits_total", 1.0),
        (
            r#"http_request_duration_seconds_count{method="GET",route="/v1/blobs/{sha256}",status="206"}"#,
            2.0,
        ),
    ] {
        assert_eq!(eventually(series, || value(&app, series)), expected, "{series}");
    }
}

#[test]
fn requests_cannot_add_series() {
    let app = TestApp::start("--workers 0");
    let files = versions(1);
    app.publish_all(&files);
    let series_after = |n: u8| {
        app.get(&format!("/v1/apps/app{n}/update"));
        app.get(&format!("/v1/apps/demo/update?from_sha256={}&formats=f{n}", Sha256::of(&[n])));
        app.get(&format!("/v1/blobs/{}", Sha256::of(&[n])));
        let failures = [(Sha256::of(&[n]), "apply")];
        report(&app, &format!("app{n}"), Sha256::of(&files[0]), true, &failures).expect(404);
        report(&app, "demo", Sha256::of(&files[0]), true, &failures).expect(202);
        app.get(&format!("/path{n}"));
        app.request(&format!("METHOD{n}"), "/healthz", &[], b"");
        app.get("/metrics").text().lines().count()
    };
    let counts: Vec<_> = (0..5).map(series_after).collect();
    assert_eq!(counts[1], counts[4]);
}

#[test]
fn a_separate_worker_serves_its_own_metrics() {
    let mut app = TestApp::start("--workers 0");
    app.publish_all(&versions(2));
    let worker = app.worker("--metrics-listen 127.0.0.1:0");
    worker.wait_for("patch ready");
    app.address = worker.wait_for("metrics are on")["address"].as_str().unwrap().into();
    assert_eq!(
        value(&app, r#"generation_seconds_count{format="native",state="ready"}"#),
        Some(1.0)
    );
}

#[test]
fn only_the_latest_release_is_shown_with_its_patch_from_the_one_before() {
    let app = TestApp::start("--effort fast");
    let files = versions(3);
    app.publish_all(&files);
    app.put("1?platform=arm", &files[0]).expect(201);
    let assert_latest = |from: u8, to: u8| {
        let patch = app.final_plan(&format!("from={from}")).options.remove(0).size;
        let labels = format!(r#"platform="any",version="{to}""#);
        let shown = format!(r#"format="native",{labels}"#);
        let text = eventually(&shown, || {
            Some(app.get("/metrics").text()).filter(|text| text.contains(&shown))
        });
        let mut series: Vec<_> =
            text.lines().filter_map(|line| line.strip_prefix("patchway_latest_")).collect();
        series.sort_unstable();
        let expected = [
            &format!(r#"patch_bytes{{app="demo",format="native",{labels}}} {patch}"#),
            &format!(r#"release_bytes{{app="demo",{labels}}} 32768"#),
            r#"release_bytes{app="demo",platform="arm",version="1"} 32768"#,
        ];
        assert_eq!(series, expected);
    };
    assert_latest(2, 3);
    app.admin("DELETE", "/v1/apps/demo/releases/3", b"").expect(204);
    assert_latest(1, 2);
}

#[test]
fn an_apps_traffic_outlives_its_servers() {
    let mut app = TestApp::start("--effort fast");
    app.publish_all(&versions(2));
    let [patch, full] = &app.final_plan("from=1").options[..] else { panic!("no patch") };
    for servers in [1.0, 2.0] {
        app.get(&patch.url).expect(200);
        app.get(&full.url).expect(200);
        signal(app.server.id(), Signal::TERM);
        assert!(app.server.exit_status().success());
        app.restart("");
        let served = value(&app, r#"lifetime_served_bytes{app="demo"}"#);
        assert_eq!(served, Some(servers * (full.size + patch.size) as f64));
        let saved = value(&app, r#"lifetime_saved_bytes{app="demo"}"#);
        assert_eq!(saved, Some(servers * (full.size - patch.size) as f64));
    }
}
