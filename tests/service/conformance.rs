//! A live server, held to openapi.yaml by generated requests.

use std::process::Command;

use crate::support::TestApp;
use crate::support::fixtures::versions;

/// Half the requests name things that exist, so that they get past the 404s.
const CONFIG: &str = r#"
[dictionaries]
apps.values = ["demo"]
versions.values = ["1", "2", "3"]
channels.values = ["stable"]

[parameters]
"path.app" = { dictionary = "apps", probability = 0.5 }
"path.from" = { dictionary = "versions", probability = 0.5 }
"path.to" = { dictionary = "versions", probability = 0.5 }
"path.channel" = { dictionary = "channels", probability = 0.5 }
"#;

/// A schema cannot say which cursors, digests and signatures are good, so a refusal of what it
/// allows is no fault.
const EXCLUDED: &str = "positive_data_acceptance";

#[test]
#[ignore = "needs schemathesis"]
fn schemathesis_finds_no_server_error_and_no_mismatch() {
    let app = TestApp::start("--failed-sign-in-rate 0");
    app.publish_all(&versions(3));
    app.patch_in("ready");
    std::fs::write(app.home.path().join("schemathesis.toml"), CONFIG).unwrap();
    let output = Command::new("schemathesis")
        .args(["run", concat!(env!("CARGO_MANIFEST_DIR"), "/openapi.yaml")])
        .args(["--url", &format!("http://{}", app.address)])
        .args(["--header", &format!("Authorization: {}", app.bearer())])
        .args(["--checks", "all", "--exclude-checks", EXCLUDED])
        .args(["--seed", "1", "--max-examples", "25"])
        .args(["--phases", "coverage,fuzzing", "--suppress-health-check", "all"])
        .current_dir(app.home.path())
        .env("no_proxy", "127.0.0.1")
        .output()
        .expect("schemathesis is on the PATH");
    println!("{}", String::from_utf8_lossy(&[output.stdout, output.stderr].concat()));
    assert!(output.status.success());
}
