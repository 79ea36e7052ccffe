//! The dashboard and the alerts, against a real Prometheus that scrapes two servers and a worker.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command};

use patchway_client::wire::Sha256;
use serde_json::{Value, json};

use crate::deploy::{check, names_in, read, root};
use crate::reports::report;
use crate::support::fixtures::versions;
use crate::support::{TestApp, eventually, request};

/// Killed when dropped.
struct Prometheus {
    child: Child,
    address: String,
}

impl Prometheus {
    fn start(dir: &Path, targets: &[&str]) -> Self {
        let config = json!({
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [root().join("deploy/prometheus/alerts.yml")],
            "scrape_configs": [{"job_name": "patchway", "static_configs": [{"targets": targets}]}],
        });
        fs::write(dir.join("prometheus.yml"), config.to_string()).unwrap();
        let log = dir.join("prometheus.log");
        let child = Command::new("prometheus")
            .args(["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"])
            .args(["--web.listen-address=127.0.0.1:0", "--log.format=json"])
            .current_dir(dir)
            .stderr(File::create(&log).unwrap())
            .spawn()
            .expect("prometheus is not installed");
        let mut prometheus = Self { child, address: String::new() };
        prometheus.address = eventually("Prometheus to be ready", || {
            let log = fs::read_to_string(&log).unwrap();
            let line = log.lines().find(|line| line.contains(r#""Listening on""#));
            let line = line.filter(|_| log.contains("Server is ready"))?;
            Some(serde_json::from_str::<Value>(line).ok()?["address"].as_str()?.to_owned())
        });
        prometheus
    }

    fn get(&self, path: &str, query: &str) -> Value {
        let url = format!("http://{}/api/v1/{path}", self.address);
        let url = url::Url::parse_with_params(&url, [("query", query)]).unwrap();
        request("GET", url.as_str(), &[], b"").expect(200).json()["data"].take()
    }

    /// Waits until `query` gives numbers, and returns the first.
    fn value(&self, query: &str) -> f64 {
        eventually(query, || {
            let number = |series: &Value| series["value"][1].as_str()?.parse::<f64>().ok();
            let result = &self.get("query", query)["result"];
            let values: Vec<_> = result.as_array()?.iter().filter_map(number).collect();
            values.first().copied().filter(|_| values.iter().all(|value| value.is_finite()))
        })
    }
}

impl Drop for Prometheus {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

/// Publishes a release, and has a client fetch its patch and blame it. Returns the patch's size.
fn release(app: &TestApp, version: usize, file: &[u8]) -> f64 {
    app.put(&version.to_string(), file).expect(201);
    let patch = app.final_plan(&format!("from={}", version - 1)).options.remove(0);
    app.get(&patch.url).expect(200);
    report(app, "demo", Sha256::of(file), true, &[(patch.sha256, "apply")]).expect(202);
    patch.size as f64
}

/// Each panel's title and queries, with Grafana's variables filled in.
fn panels(dashboard: &Value) -> Vec<(&str, Vec<String>)> {
    let fill = |target: &Value| {
        let query = target["expr"].as_str().unwrap().replace("$app", "demo");
        query.replace("$__rate_interval", "5m").replace("$__range", "5m")
    };
    let mut panels = Vec::new();
    for panel in dashboard["panels"].as_array().unwrap() {
        if panel["type"] == "row" {
            assert_eq!(panel["panels"], json!([]), "a collapsed row hides panels from this test");
        } else {
            let queries = panel["targets"].as_array().unwrap().iter().map(fill).collect();
            panels.push((panel["title"].as_str().unwrap(), queries));
        }
    }
    panels
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn every_panel_and_alert_has_data_and_replicas_do_not_multiply_it() {
    let (app, files) = (TestApp::start("--workers 0"), versions(3));
    let replica = app.replica("--workers 0");
    let worker = app.worker("--effort fast --metrics-listen 127.0.0.1:0");
    let log = worker.wait_for("metrics are on");
    let targets = [&app.address, &replica.address, log["address"].as_str().unwrap()];
    let prometheus = Prometheus::start(app.home.path(), &targets);

    // A rate needs a scrape between two events.
    app.put("1", &files[0]).expect(201);
    let first = release(&app, 2, &files[1]);
    prometheus.value("sum(up) == 3 and count(patchway_client_failures_total)");
    let second = release(&app, 3, &files[2]);
    prometheus.value(&format!("count(patchway_lifetime_served_bytes == {}) == 2", first + second));
    prometheus.value(r#"count(patchway_latest_patch_bytes{version="3"}) == 2"#);

    let dashboard = serde_json::from_str(&read("deploy/grafana/dashboards/patchway.json")).unwrap();
    let values: HashMap<_, Vec<_>> = panels(&dashboard)
        .into_iter()
        .map(|(title, queries)| (title, queries.iter().map(|it| prometheus.value(it)).collect()))
        .collect();
    let full = files[2].len() as f64;
    assert_eq!(values["Bytes served"], [first + second]);
    assert_eq!(values["Bytes saved"], [2.0 * full - first - second]);
    assert_eq!(values["Latest releases"], [full, second, second / full]);

    let variables = dashboard["templating"].to_string();
    for metric in names_in(&(read("deploy/prometheus/alerts.yml") + &variables), "patchway_") {
        prometheus.value(metric);
    }
    eventually("every alert to be evaluated, and quiet", || {
        let rules = &prometheus.get("rules", "")["groups"][0]["rules"];
        let is_quiet = |rule: &Value| rule["health"] == "ok" && rule["state"] == "inactive";
        rules.as_array()?.iter().all(is_quiet).then_some(())
    });

    let scrape = app.home.path().join("scrape");
    fs::write(&scrape, app.get("/metrics").body).unwrap();
    check(Command::new("promtool").args(["check", "metrics"]).stdin(File::open(scrape).unwrap()));
}
