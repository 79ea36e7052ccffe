//! Rollouts and chains, against `serve`.

use crate::sandbox::Sandbox;
use crate::server::Server;

#[test]
fn a_rollout_grows_pauses_and_resumes() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    let run = |arguments: &str| sandbox.succeeds(&format!("{arguments} {}", server.flag));
    let row = |arguments| {
        let table = run(arguments);
        table.lines().nth(1).unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
    };
    run("publish app 1 old");
    run("publish app 2 new --rollout 0");
    assert_eq!(row("channel list app"), "stable any 2 0% active no 1");
    assert!(run("update app old").contains("up to date at 1"));

    run("channel set app 2 --rollout 50%");
    let gets_it = |id: &u8| run(&format!("update app {id} --client-id {id}")).contains(" to 2 ");
    assert!((1..24).contains(&(0..24).filter(gets_it).count()));
    run("channel set app 2");
    assert_eq!(row("channel resume app"), "stable any 2 100% active no 1");
    assert_eq!(row("channel pause app"), "stable any 2 100% paused no 1");
    assert!(run("update app old").contains("up to date at 1"));
    run("channel resume app");
    assert!(run("update app old").contains(" to 2 "));
    sandbox.fails("channel set app 2 --rollout 101", 2, "0 to 100");
}

#[test]
fn a_chain_stands_in_for_a_patch_that_is_not_ready() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    let run = |arguments: &str| sandbox.succeeds(&format!("{arguments} {}", server.flag));
    sandbox.write("third", &[&sandbox.read("new")[..], b"more"].concat());
    sandbox.write("mine", &sandbox.read("old"));
    for (version, file) in ["old", "new", "third"].iter().enumerate() {
        run(&format!("publish app {version} {file}"));
    }
    // A server builds bsdf2 only for the pairs that a client asks about.
    run("update app old --to 1 --formats bsdf2 --wait 120");
    run("update app old --to 2 --formats bsdf2 --wait 120");
    let said = run("update app mine --formats bsdf2");
    assert!(said.contains("with a chain of 2 patches"), "{said}");
    assert!(sandbox.read("mine") == sandbox.read("third"));
    assert_eq!(sandbox.names(), ["mine", "new", "old", "third", "unusual"]);
}

#[test]
fn an_empty_file_is_published_with_a_warning() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    sandbox.write("empty", b"");
    sandbox.warns(&format!("publish app 1 empty {}", server.flag), "1 is an empty file");
}
