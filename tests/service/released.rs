//! What was made with release 0f8e52d keeps working: its data, and programs that use its crates.

#[path = "../released/program.rs"]
mod program;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use patchway_client::wire::Sha256;
use patchway_client::{Client, Distrust, Error, PublicKey, UpdateOptions};

use crate::support::fixtures::versions;
use crate::support::{TestApp, command, eventually, formats};

/// A server on a copy of the released data folder. The other fixtures lie beside that.
fn upgraded(flags: &str) -> TestApp {
    let mut app = TestApp::start("--workers 0");
    app.server.kill();
    let (home, fixtures) =
        (app.home.path(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/."));
    assert!(Command::new("cp").arg("-R").arg(fixtures).arg(home).status().unwrap().success());
    fs::remove_dir_all(app.data("")).unwrap();
    fs::rename(home.join("data"), app.data("")).unwrap();
    fs::set_permissions(app.data("admin-token"), PermissionsExt::from_mode(0o600)).unwrap();
    let mut serve = command(home, &format!("serve --listen 127.0.0.1:0 {flags}"));
    app.replace_server(&mut serve);
    app
}

fn client(app: &TestApp) -> Client {
    Client::new(format!("http://{}", app.address).parse().unwrap())
}

fn secret(path: &Path) -> String {
    fs::read_to_string(path).unwrap().trim().into()
}

#[test]
fn a_released_data_folder_keeps_its_releases_channels_tokens_and_patches() {
    let app = upgraded("--workers 0");
    let admin = client(&app).with_token(&secret(&app.data("admin-token"))).unwrap();
    let apps = admin.apps().unwrap();
    let apps: Vec<_> = apps.iter().map(|it| (it.name.as_str(), it.releases, it.private)).collect();
    assert_eq!(apps, [("demo", 4, false), ("secret", 2, true)]);
    let demo = &"demo".parse().unwrap();
    assert!(admin.releases(demo, None).unwrap().iter().all(|it| it.signature.is_some()));
    let channels = admin.channels(demo).unwrap();
    let heads =
        channels.iter().map(|it| (it.name.as_str(), it.head.version.as_str(), it.rollout_percent));
    assert_eq!(Vec::from_iter(heads), [("beta", "4", 100), ("stable", "3", 50)]);
    assert_eq!(admin.tokens().unwrap()[0].name.as_str(), "devices");

    assert_eq!(formats(&app.plan("from=1")), ["native", "zucchini", "bsdiff", "full"]);
    for from in 1..4 {
        let plan = app.plan(&format!("from={from}&channel=beta"));
        assert_eq!((formats(&plan), plan.pending), (vec!["native", "full"], false));
    }
    app.get("/v1/apps/demo/patches/1/2").expect(307);

    let patches = admin.patches(demo).unwrap();
    assert_eq!(patches.len(), 8, "nothing is built again for a released client");
    for patch in patches {
        assert_eq!(patch.revision, (patch.format == "native").then_some(1));
        let old = app.get(&format!("/v1/blobs/{}", patch.from_sha256)).expect(200).body;
        let (bytes, mut new) = (app.get(&patch.url.unwrap()).expect(200).body, Vec::new());
        patchway_delta::apply(&old, &bytes, &mut new, &Default::default()).unwrap();
        assert_eq!(Sha256::of(&new), patch.to_sha256);
    }
    let verified = command(app.home.path(), "verify").output().unwrap();
    assert!(verified.status.success(), "{verified:?}");
}

#[test]
fn a_released_token_still_opens_its_private_app() {
    let app = upgraded("--workers 0");
    let (name, file) = (&"secret".parse().unwrap(), &app.home.path().join("file"));
    let update = |client: Client| client.update(name, file, &UpdateOptions::default());
    assert!(matches!(update(client(&app)), Err(Error::Refused(it)) if it.status == 401));
    let device = client(&app).with_token(&secret(&app.home.path().join("device-token"))).unwrap();
    assert_eq!(update(device).unwrap().target.version.as_str(), "2");
}

#[test]
fn a_released_device_keeps_its_floor_and_is_served_while_the_newest_revision_is_built() {
    let app = upgraded("");
    let (demo, file) = (&"demo".parse().unwrap(), &app.home.path().join("device/app.bin"));
    let (mut options, key) = (UpdateOptions::default(), app.home.path().join("key.pub"));
    options.public_keys = PublicKey::all_from_pem(&fs::read(key).unwrap()).unwrap();

    app.admin("PUT", "/v1/apps/demo/channels/early", br#"{"version": "1"}"#).expect(200);
    // Without its file, the device has only the record to go by.
    let (aside, before) = (file.with_extension("aside"), app.list("patches").len());
    fs::rename(file, &aside).unwrap();
    options.query.channel = "early".parse().unwrap();
    let refused = client(&app).update(demo, file, &options).unwrap_err();
    assert!(
        matches!(refused, Error::Untrusted { reason: Distrust::Downgrade(_), .. }),
        "{refused}"
    );
    fs::rename(aside, file).unwrap();

    options.query.channel = "beta".parse().unwrap();
    let outcome = client(&app).update(demo, file, &options).unwrap();
    assert_eq!([outcome.target.version.as_str(), &outcome.used[0].format], ["4", "native"]);
    eventually("the newest revision", || {
        let patches = app.list("patches");
        (patches.len() == before + 1 && patches[0]["state"] == "ready").then_some(())
    });
}

#[test]
fn a_program_written_against_the_released_crates_updates_a_file() {
    let (app, files) = (TestApp::start("--effort fast"), versions(2));
    let (server, token) = (format!("http://{}", app.address), secret(&app.data("admin-token")));
    program::run(&server, &token, app.home.path(), &files[0], &files[1]).unwrap();
}
