//! The Dockerfile and deploy/, as far as they can be checked without running a container.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use bytesize::ByteSize;
use rustix::process::Signal;
use yaml_serde::Value;

use crate::support::{TestApp, signal};

const PATCHWAY: &str = env!("CARGO_BIN_EXE_patchway");
/// The files that set Patchway's variables, and all but the last of which start it.
const DEPLOYMENTS: [&str; 7] = [
    "Dockerfile",
    "deploy/compose.yaml",
    "deploy/kubernetes/api.yaml",
    "deploy/kubernetes/gc.yaml",
    "deploy/kubernetes/worker.yaml",
    "deploy/systemd/patchway.service",
    "deploy/kubernetes/kustomization.yaml",
];

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn read(path: &str) -> String {
    fs::read_to_string(root().join(path)).expect(path)
}

/// The identifiers in `text` that start with `prefix`.
pub fn names_in<'t>(text: &'t str, prefix: &str) -> BTreeSet<&'t str> {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    words.filter(|word| word.starts_with(prefix)).collect()
}

/// Runs a command in the repository, which must succeed, and returns all that it printed.
#[track_caller]
pub fn check(command: &mut Command) -> String {
    let output = command.current_dir(root()).output();
    let output = output.unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{command:?}: {text}");
    text
}

fn check_line(line: &str) -> String {
    let mut words = line.split(' ');
    check(Command::new(words.next().unwrap()).args(words))
}

/// The arguments that a line of a deployment file gives Patchway.
fn arguments(line: &str) -> Option<Vec<&str>> {
    let starts = ["CMD [", "args: [", "command: [", "ExecStart=patchway "];
    let list = starts.iter().find_map(|start| line.trim().strip_prefix(start))?;
    let words: Vec<_> = list.split([' ', ',', '"', ']']).filter(|word| !word.is_empty()).collect();
    // The S3 server's.
    (words[0] != "posix").then_some(words)
}

#[test]
fn every_command_and_variable_in_a_deployment_exists() {
    let (files, mut help) = (DEPLOYMENTS.map(read), String::new());
    for (name, text) in DEPLOYMENTS.iter().zip(&files[..files.len() - 1]) {
        let commands: Vec<_> = text.lines().filter_map(arguments).collect();
        assert!(!commands.is_empty(), "{name} starts nothing");
        for command in commands {
            // An unknown flag is refused before `--help` is reached.
            help += &check(Command::new(PATCHWAY).args(command).arg("--help"));
        }
    }
    let used = files.concat() + &read("deploy/healthcheck.sh") + &read("docs/deploying.md");
    let unknown = &names_in(&used, "PATCHWAY_") - &names_in(&help, "PATCHWAY_");
    assert!(unknown.is_empty(), "{unknown:?}");
}

/// A pod of deploy/kubernetes.
struct Pod(Value);

impl Pod {
    fn read(name: &str) -> Self {
        let text = read(&format!("deploy/kubernetes/{name}.yaml"));
        let deployment: Value = yaml_serde::from_str(text.split("\n---").next().unwrap()).unwrap();
        Self(deployment["spec"]["template"]["spec"].clone())
    }

    /// One of Patchway's sizes, which a manifest must spell out.
    fn flag(&self, name: &str) -> u64 {
        let arguments = self.0["containers"][0]["args"].as_sequence().unwrap();
        size(arguments.iter().skip_while(|argument| *argument != name).nth(1).expect(name))
    }
}

fn size(value: &Value) -> u64 {
    value.as_str().unwrap().parse::<ByteSize>().unwrap().as_u64()
}

#[test]
fn no_pod_can_be_evicted_for_its_spool_and_every_release_fits() {
    let [api, worker] = ["api", "worker"].map(Pod::read);
    for pod in [&api, &worker] {
        let volume = size(&pod.0["volumes"][0]["emptyDir"]["sizeLimit"]);
        let resources = &pod.0["containers"][0]["resources"];
        let [request, limit] =
            ["requests", "limits"].map(|it| size(&resources[it]["ephemeral-storage"]));
        // The logs count towards the pod's storage too.
        assert!(pod.flag("--max-spool") < volume && volume < request && request <= limit);
    }
    let settings = read("deploy/kubernetes/kustomization.yaml");
    let release = settings.split_once("PATCHWAY_MAX_UPLOAD=").unwrap().1.lines().next().unwrap();
    let release = size(&release.into());
    assert!(release <= api.flag("--max-spool"));
    // Two inputs, a payload and a temporary file, the last two with room to grow.
    assert!(4 * release + release / 16 <= worker.flag("--max-spool"));
}

#[test]
fn the_manual_lists_every_alert() {
    let (alerts, manual) = (read("deploy/prometheus/alerts.yml"), read("docs/monitoring.md"));
    assert_eq!(names_in(&alerts, "Patchway"), names_in(&manual, "Patchway"));
}

#[test]
#[ignore = "needs curl"]
fn the_health_check_passes_only_while_a_server_or_a_worker_lives() {
    let is_healthy = |listen: &str, metrics_listen: &str| {
        let mut script = Command::new(root().join("deploy/healthcheck.sh"));
        script.env("PATCHWAY_LISTEN", listen).env("PATCHWAY_METRICS_LISTEN", metrics_listen);
        script.output().unwrap().status.success()
    };
    let mut app = TestApp::start("--workers 0");
    assert!(is_healthy(&app.address, ""));

    let identity = rcgen::generate_simple_self_signed(["patchway.test".to_owned()]).unwrap();
    fs::write(app.home.path().join("cert.pem"), identity.cert.pem()).unwrap();
    fs::write(app.home.path().join("key.pem"), identity.signing_key.serialize_pem()).unwrap();
    app.restart("--workers 0 --tls-cert cert.pem --tls-key key.pem");
    assert!(is_healthy(&app.address, ""));

    let worker = app.worker("--metrics-listen 127.0.0.1:0");
    let log = worker.wait_for("metrics are on");
    assert!(is_healthy("", log["address"].as_str().unwrap()));

    // Stopped and not killed, so that no other test can be given its port.
    signal(app.server.id(), Signal::STOP);
    assert!(!is_healthy(&app.address, ""));
}

#[test]
#[ignore = "needs promtool"]
fn the_alerts_fire_when_they_should() {
    check_line("promtool check config deploy/prometheus/prometheus.yml");
    check_line("promtool check rules deploy/prometheus/alerts.yml");
    check_line("promtool test rules deploy/prometheus/alerts.test.yml");
}

#[test]
#[ignore = "needs hadolint, check-jsonschema, kubernetes-validate and systemd-analyze"]
fn the_deployments_pass_their_linters_and_schemas() {
    check_line("hadolint Dockerfile");
    check_line("check-jsonschema --builtin-schema vendor.compose-spec deploy/compose.yaml");
    for manifest in ["api", "gc", "worker"] {
        let line = format!("kubernetes-validate --strict deploy/kubernetes/{manifest}.yaml");
        assert!(!check_line(&line).contains("WARN"), "{manifest} has a kind with no schema");
    }

    // systemd wants the program to exist, and only warns of a setting that it does not know.
    let dir = tempfile::tempdir().unwrap();
    let unit = dir.path().join("patchway.service");
    let text = read("deploy/systemd/patchway.service");
    let text = text.replace("ExecStart=patchway", &format!("ExecStart={PATCHWAY}"));
    fs::write(&unit, text).unwrap();
    let warnings = check(Command::new("systemd-analyze").arg("verify").arg(&unit));
    assert!(!warnings.contains("patchway.service"), "{warnings}");
}
