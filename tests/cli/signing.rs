//! Keys, signed releases and rollbacks.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;

use serde_json::{Value, json};

use crate::images::{answer, serve};
use crate::sandbox::Sandbox;
use crate::server::Server;

/// The keys `a` and `b`, and a server with `old` and `new` as releases 1 and 2, signed by `a`.
fn published() -> (Sandbox, Server) {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    sandbox.succeeds("keygen a");
    sandbox.succeeds("keygen -o b");
    sandbox.succeeds(&format!("publish app 1 old --key a {}", server.flag));
    sandbox.succeeds(&format!("publish app 2 new --key a {}", server.flag));
    (sandbox, server)
}

#[test]
fn keygen_overwrites_nothing_and_a_mixed_up_key_is_named() {
    let sandbox = Sandbox::new();
    let said = sandbox.succeeds("keygen");
    assert!(said.contains(" patchway.key\n") && said.contains(" patchway.key.pub\n"), "{said}");
    assert_eq!(sandbox.path("patchway.key").metadata().unwrap().mode() & 0o777, 0o600);
    sandbox.fails("keygen", 1, "patchway.key already exists");
    sandbox.write("half.pub", b"");
    sandbox.fails("keygen half", 1, "half.pub already exists");
    sandbox.fails("update app old --public-key patchway.key", 1, "holds a private key");
    sandbox.fails("update app old --public-key half.pub", 1, "not PEM");
    sandbox.fails("publish app 1 old --key patchway.key.pub", 1, "is a public key");
}

#[test]
fn a_client_goes_back_only_when_told_to_or_by_a_signed_rollback() {
    let (sandbox, server) = published();
    let at = |arguments: &str| format!("{arguments} {}", server.flag);
    let update = at("update app mine --public-key a.pub");
    let reaches = |flags: &str, release| {
        sandbox.succeeds(&format!("{update}{flags}"));
        assert!(sandbox.read("mine") == sandbox.read(release));
    };
    reaches("", "new");
    sandbox.warns(&at("channel rollback app"), "stay on 2");
    sandbox.fails(&update, 1, "--allow-downgrade");
    reaches(" --allow-downgrade", "old");
    reaches(" --to 2", "new");
    reaches(" --to 1", "old");

    sandbox.succeeds(&at("channel set app 2"));
    reaches("", "new");
    sandbox.fails(&at("channel rollback app --key a --to 0"), 1, "fallback is 1, not 0");
    sandbox.succeeds(&at("channel rollback app --key a --from 2 --to 1"));
    reaches("", "old");
    sandbox.warns(&at("channel set app 2"), "stay on 1");
    sandbox.fails(&update, 1, "older than 1");
    sandbox.succeeds(&at("channel set app 2 --key a"));
    reaches("", "new");
}

#[test]
fn keys_rotate_and_nothing_is_signed_on_the_servers_word() {
    let (sandbox, server) = published();
    let at = |arguments: &str| format!("{arguments} {}", server.flag);
    let both = [sandbox.read("b.pub"), sandbox.read("a.pub")].concat();
    let both = String::from_utf8(both).unwrap().replace('\n', " \r\n");
    sandbox.write("both", format!("\u{feff}{both}").as_bytes());
    sandbox.succeeds(&at("update app mine --public-key both"));
    sandbox.fails(&at("update app mine --public-key b.pub"), 1, "not trusted");
    sandbox.fails(&at("channel set app 2 --key b"), 1, "on the server's word");
    sandbox.warns(&at("channel set app 2 --key b --public-key a.pub"), "different keys");
    sandbox.succeeds(&at("update app mine --public-key b.pub"));

    sandbox.write("third", b"third");
    sandbox.warns(&at("publish app 3 third"), "refuse 3, which is not signed");
    let update = at("update app mine --public-key a.pub --public-key b.pub");
    sandbox.fails(&update, 1, "not signed");
    sandbox.fails(&at("channel set app 3 --key b --file old"), 1, "has SHA-256");
    sandbox.succeeds(&at("channel set app 3 --key b --file third"));
    sandbox.succeeds(&update);
    assert_eq!(sandbox.read("mine"), b"third");
}

#[test]
fn one_command_signs_all_that_is_on_offer_afresh_and_moves_nothing() {
    let (sandbox, server) = published();
    let at = |arguments: &str| format!("{arguments} {}", server.flag);
    for upload in ["3 --rollout 50", "4 --rollout 20", "5 --channel beta", "6 --platform arm"] {
        sandbox.write("file", upload.as_bytes());
        sandbox
            .succeeds(&at(&format!("publish app {} --key a", upload.replacen(' ', " file ", 1))));
    }
    let update_all = |key: &str| -> Vec<_> {
        let others = ["beta --channel beta", "arm --platform arm"].map(String::from);
        let devices = (0..12).map(|id| format!("{id} --client-id {id}")).chain(others);
        let update = |device: String| {
            sandbox.succeeds(&at(&format!("update app {device} --public-key {key}")));
            sandbox.read(device.split(' ').next().unwrap())
        };
        devices.map(update).collect()
    };
    let files = update_all("a.pub");
    assert_eq!(BTreeSet::from_iter(&files).len(), 5, "every release but 1 has a device");
    let channels = sandbox.succeeds(&at("channel pause app"));
    assert!(channels.contains("3 50% paused"), "{channels}");

    sandbox.fails(&at("channel sign app --key b"), 1, "on the server's word");
    sandbox.succeeds(&at("channel sign app --key b --public-key a.pub"));
    assert_eq!(sandbox.succeeds(&at("channel show app")), channels);
    assert!(update_all("b.pub") == files);
    sandbox.succeeds(&at("channel set app 4"));
    assert!(update_all("b.pub")[..12].iter().all(|file| file.starts_with(b"4")));
}

#[test]
fn signing_afresh_frees_stranded_clients_and_opens_no_way_back() {
    let (sandbox, server) = published();
    let at = |arguments: &str| format!("{arguments} {}", server.flag);
    let show = |command| serde_json::from_str::<Value>(&sandbox.succeeds(&at(command))).unwrap();
    let before = show("channel list app --json");
    assert_eq!(show("channel sign app --key a --json")[0]["fallback"], before[0]["fallback"]);

    let update = at("update app mine --public-key a.pub");
    sandbox.succeeds(&update);
    sandbox.warns(&at("releases app --withdraw 2"), "channel sign app --key");
    sandbox.succeeds(&at("channel sign app --key a"));
    sandbox.succeeds(&update);
    assert!(sandbox.read("mine") == sandbox.read("old"));

    sandbox.write("third", b"third");
    sandbox.warns(&at("publish app 3 third"), "not signed");
    sandbox.fails(&at("channel sign app --key a --file old"), 1, "not signing release 3");
    sandbox.succeeds(&at("channel sign app --key a --file third"));
    sandbox.succeeds(&update);
    assert_eq!(sandbox.read("mine"), b"third");
}

#[test]
fn a_signed_image_is_updated_in_place() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    let run = |arguments: &str| sandbox.succeeds(&format!("{arguments} {}", server.flag));
    sandbox.succeeds("keygen a");
    for (version, name) in [(1, "old"), (2, "new")] {
        // The magic of SquashFS makes it an image.
        sandbox.write(name, &[b"hsqs", &sandbox.read(name)[..]].concat());
        run(&format!("publish app {version} {name} --key a"));
    }
    std::fs::hard_link(sandbox.path("old"), sandbox.path("link")).unwrap();
    let update = "update app old --in-place --public-key a.pub --formats crau-in-place --wait 120";
    let said = run(update);
    assert!(said.contains("with a crau-in-place patch"), "{said}");
    assert!(sandbox.read("link") == sandbox.read("new"));
    sandbox.warns(&format!("channel set app 1 {}", server.flag), "stay on 2");
    sandbox.fails(&format!("{update} {}", server.flag), 1, "--allow-downgrade");
}

#[test]
fn an_altered_plan_is_refused_before_any_download() {
    let (sandbox, server) = published();
    let channel = sandbox.succeeds(&format!("channel show app --json {}", server.flag));
    let genuine: Value = serde_json::from_str(&channel).unwrap();
    let with = |field: &str, value: &Value| {
        let mut target = genuine.clone();
        target[field] = value.clone();
        target
    };
    for (target, arguments, cause) in [
        (with("sha256", &genuine["fallback"]["sha256"]), "app old", "does not match"),
        (with("size", &json!(1)), "app old --in-place --formats bsdiff", "does not match"),
        (with("version", &json!("3")), "app new", "does not match"),
        (with("signature", &Value::Null), "app new", "not signed"),
        (genuine.clone(), "other old", "does not match"),
        (genuine.clone(), "app old --platform arm", "does not match"),
        (genuine.clone(), "app old --to 1", "1 was asked for"),
    ] {
        let plan = json!({"status": "up-to-date", "target": target}).to_string();
        let (url, _mock) = serve(vec![answer(plan.as_bytes(), plan.len())]);
        sandbox.fails(&format!("update {arguments} --public-key a.pub --server {url}"), 1, cause);
    }
}
