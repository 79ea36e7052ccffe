//! `publish` and `update`, against `serve`.

use crate::sandbox::Sandbox;
use crate::server::Server;

#[test]
fn a_published_release_reaches_a_client_as_a_patch() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    let run = |arguments| sandbox.succeeds(&format!("{arguments} {}", server.flag));
    assert!(run("publish app 1.0+b1 old").starts_with("published app 1.0+b1"));
    assert!(run("publish app 2.0 new").starts_with("published app 2.0"));
    assert!(run("publish app 2.0 new").starts_with("already published"));

    assert!(run("update app mine --to 1.0+b1").contains("with the full file"));
    assert!(sandbox.read("mine") == sandbox.read("old"));
    assert!(run("update app mine --wait 120").contains("with a native patch: "));
    assert!(sandbox.read("mine") == sandbox.read("new"));
    assert_eq!(run("update app mine"), "mine is up to date at 2.0\n");
    assert!(run("update app old --formats full").contains("with the full file"));
    assert_eq!(sandbox.names(), ["mine", "new", "old", "unusual"]);
}

#[test]
fn asking_to_update_in_place_has_the_payload_built() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    let run = |arguments| sandbox.succeeds(&format!("{arguments} {}", server.flag));
    run("publish app 1 old");
    run("publish app 2 new");
    let said = run("update app old --in-place --wait 120");
    assert!(said.contains("with a crau-in-place patch"), "{said}");
    assert!(sandbox.read("old") == sandbox.read("new"));
}

#[test]
fn a_patch_that_needs_too_much_memory_is_passed_over() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    let flag = &server.flag;
    sandbox.succeeds(&format!("publish app 1 old {flag}"));
    sandbox.succeeds(&format!("publish app 2 new {flag}"));
    let update = format!("update app old --wait 120 --max-memory 1KiB {flag}");
    let output = sandbox.command(&update).output().unwrap();
    let [said, warned] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(warned.contains("a native patch failed") && warned.contains("memory"), "{warned}");
    assert!(output.status.success() && said.contains("with the full file"), "{said}");
    assert!(sandbox.read("old") == sandbox.read("new"));
}

#[test]
fn a_refusal_is_one_line_with_the_reason() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    let flag = &server.flag;
    sandbox.succeeds(&format!("publish app 1 old {flag}"));
    sandbox.fails(&format!("publish app 1 new {flag}"), 1, "409");
    sandbox.fails(&format!("publish app 2 new --admin-token wrong {flag}"), 1, "401");
    sandbox.fails(&format!("update absent old {flag}"), 1, "404");
    sandbox.fails(&format!("update app unusual {flag}"), 1, "not a regular file");
    sandbox.fails(&format!("update app folder/ {flag}"), 1, "is a directory");
}
