//! What Prometheus sees.

use patchway_client::wire::Sha256;

use crate::support::fixtures::versions;
use crate::support::{TestApp, eventually};

fn value(app: &TestApp, series: &str) -> Option<f64> {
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
    app.publish_all(&versions(1));
    let series_after = |n: u8| {
        app.get(&format!("/v1/apps/app{n}/update"));
        app.get(&format!("/v1/apps/demo/update?from_sha256={}&formats=f{n}", Sha256::of(&[n])));
        app.get(&format!("/v1/blobs/{}", Sha256::of(&[n])));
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
