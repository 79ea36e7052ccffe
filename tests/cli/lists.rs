//! `releases`, `patches` and `completions`.

use patchway_client::wire::Sha256;
use serde_json::{Value, json};

use crate::images::{answer, serve};
use crate::sandbox::Sandbox;
use crate::server::Server;

/// A table's rows, with one space between cells.
fn rows(table: &str) -> Vec<String> {
    table.lines().skip(1).map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

#[test]
fn releases_are_listed_and_withdrawn() {
    let sandbox = Sandbox::new();
    let server = Server::with(&sandbox, &["--workers", "0"]);
    let at = |arguments: &str| format!("{arguments} {}", server.flag);
    let run = |arguments| sandbox.succeeds(&at(arguments));
    sandbox.succeeds("keygen a");
    run("publish app 1 old --key a");
    run("publish app 1:2+b new --platform arm");
    assert_eq!(rows(&run("releases")), ["app 2 public"]);

    sandbox.fails(&at("releases app --withdraw 1:2+b"), 1, "1:2+b");
    run("releases app --withdraw 1:2+b --platform arm");
    let listed: Value = serde_json::from_str(&run("releases app --json")).unwrap();
    let time = |row: usize| listed[row]["published_at"].as_str().unwrap();
    let expected = [
        format!("1:2+b arm 124.9 KiB {} no withdrawn", time(0)),
        format!("1 any 125.0 KiB {} yes active", time(1)),
    ];
    assert_eq!(rows(&run("releases app")), expected);
    assert_eq!(rows(&run("releases app --platform any")), expected[1..]);
    sandbox.fails(&at("releases absent"), 1, "absent");
    sandbox.fails("releases --withdraw 1", 2, "<APP>");
}

#[test]
fn patches_are_built_listed_and_filtered() {
    let sandbox = Sandbox::new();
    let server = Server::with(&sandbox, &["--workers", "0", "--bases", "0"]);
    let at = |arguments: &str| format!("{arguments} {}", server.flag);
    let run = |arguments| rows(&sandbox.succeeds(&at(arguments)));
    for publish in ["publish app 1 old", "publish app 2 new", "publish app 3 new"] {
        run(publish);
    }
    let (up, down) = (["1 2 any native queued - - - -"], ["2 1 any bsdf2 queued - - - -"]);
    assert_eq!(run("patches app --from 1 --to 2 --build"), up);
    assert_eq!(run("patches app --from 2 --to 1 --build --format bsdf2"), down);
    assert_eq!(run("patches app"), [down, up].concat());
    assert_eq!(run("patches app --from 2"), down);
    assert_eq!(run("patches app --to 3"), up, "2 and 3 are the same file");
    assert!(run("patches app --platform arm").is_empty());
    sandbox.fails(&at("patches app --from 9"), 1, "no release 9");
    sandbox.fails(&at("patches app --from 2 --to 3 --build"), 1, "same file");
    sandbox.fails("patches app --from 1 --build", 2, "--to");
    sandbox.fails("patches app --format bsdf2", 2, "--build");
}

#[test]
fn a_newer_servers_patch_is_shown_with_its_figures() {
    let hash = Sha256::of(b"");
    let patch = json!({
        "from": "1", "to": "2", "platform": "any", "from_sha256": hash, "to_sha256": hash,
        "format": "future", "encoding": "xz", "state": "shelved", "refining": false, "attempts": 1,
        "full_size": 8192, "size": 2048, "build_ms": 1500, "cross_checked": false,
        "reason": "too\nold", "novelty": 1,
    });
    let page = json!({"items": [patch]}).to_string();
    let (url, _mock) = serve(vec![answer(page.as_bytes(), page.len())]);
    let table = Sandbox::new().succeeds(&format!("patches app --token t --server {url}"));
    assert_eq!(rows(&table), ["1 2 any future+xz shelved 2.0 KiB 25% 1.5 s too old"]);
}

#[test]
fn completions_offer_every_subcommand_but_the_hidden_one() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        let script = sandbox.succeeds(&format!("completions {shell}"));
        assert!(script.contains("releases") && script.contains("withdraw"), "{shell}");
        assert!(!script.contains("build-patch"), "{shell}");
    }
    sandbox.fails("completions cmd", 2, "bash");
}
