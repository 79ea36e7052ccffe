//! The services of deploy/compose.yaml, started as it starts them, but without their containers.

use yaml_serde::Value;

use crate::deploy::read;
use crate::support::fixtures::images;
use crate::support::{Backend, POSTGRES, Process, TestApp, command, request, variable};

const ADMIN_TOKEN: &str = "compose-admin-token";

/// The `ENV` of the Dockerfile, and then the service's own.
fn environment(service: &Value) -> Vec<(String, String)> {
    let dockerfile = read("Dockerfile").replace("\\\n", "");
    let image = dockerfile.lines().find_map(|line| line.strip_prefix("ENV ")).unwrap();
    let image = image.split_whitespace().map(|pair| pair.split_once('=').unwrap());
    let own = service["environment"].as_mapping().unwrap().iter();
    let own = own.map(|(name, value)| (name.as_str().unwrap(), value.as_str().unwrap()));
    image.chain(own).map(|(name, value)| (name.into(), value.into())).collect()
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn the_api_and_a_worker_serve_a_payload_with_the_files_own_commands_and_variables() {
    let mut compose: Value = yaml_serde::from_str(&read("deploy/compose.yaml")).unwrap();
    compose.apply_merge().unwrap();
    let mut app = TestApp::on(Backend::remote(&variable(POSTGRES)), "--workers 0");
    let remote = app.backend.remote.as_ref().unwrap();
    request("PUT", &format!("{}/patchway", remote.s3), &[], b"").expect(200);

    // Only what Compose itself provides is replaced: the secrets, the network and the volume.
    let secret = |name| format!("${{{name}:?see docs/deploying.md}}");
    let provided = [
        (secret("POSTGRES_PASSWORD"), remote.postgres.password().unwrap().into()),
        (secret("S3_SECRET_KEY"), "test".into()),
        (secret("PATCHWAY_ADMIN_TOKEN"), ADMIN_TOKEN.into()),
        (
            "@postgres/patchway".into(),
            format!("@127.0.0.1:{}/{}", remote.postgres.port().unwrap(), remote.name),
        ),
        ("http://s3:7070".into(), remote.s3.clone()),
        ("0.0.0.0:8080".into(), "127.0.0.1:0".into()),
        ("/data".into(), "data".into()),
    ];
    let [(mut api, _volume), (mut worker, _own_volume)] = ["api", "worker"].map(|name| {
        let (service, home) = (&compose["services"][name], tempfile::tempdir().unwrap());
        let mut command = command(home.path(), "");
        command.args(service["command"].as_sequence().unwrap().iter().filter_map(Value::as_str));
        for (name, value) in environment(service) {
            command.env(
                name,
                provided.iter().fold(value, |value, (from, to)| value.replace(from, to)),
            );
        }
        // The root is read-only.
        command.env("TMPDIR", "/dev/null/none");
        (command, home)
    });

    app.replace_server(&mut api);
    std::fs::write(app.data("admin-token"), ADMIN_TOKEN).unwrap();
    let worker = Process::start(&mut worker);
    let health = format!(
        "http://{}/healthz",
        worker.wait_for("metrics are on")["address"].as_str().unwrap()
    );
    request("GET", &health, &[], b"").expect(200);
    app.get("/readyz").expect(200);

    let files = images();
    app.publish_all(&files);
    app.assert_serves("from=1&formats=crau-in-place", "crau-in-place", "none", &files);
    assert!(app.server.records("diff started").is_empty());
}
