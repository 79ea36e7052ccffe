//! Values as people type them, and secrets in the wrong place.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use patchway_client::PrivateKey;
use patchway_client::wire::Sha256;

use crate::sandbox::Sandbox;
use crate::server::Server;
use crate::shell::after;

fn said(command: &mut Command) -> String {
    let output = command.output().unwrap();
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

/// The variables that the help of `subcommand` names.
fn variables(sandbox: &Sandbox, subcommand: &str) -> Vec<String> {
    let help = sandbox.succeeds(&format!("{subcommand} --help"));
    help.split("[env: ").skip(1).map(|rest| rest.split([']', '=']).next().unwrap().into()).collect()
}

#[test]
fn a_bare_local_address_a_time_with_a_unit_and_a_labelled_hash_are_understood() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    sandbox.succeeds(&format!("publish app 1 new --server {}", server.address()));
    let by_name = server.address().replace("127.0.0.1", "localhost");
    sandbox.succeeds(&format!("update app mine --wait 1m --server {by_name}"));
    sandbox.fails("update app mine --wait soon", 2, "has a unit");

    sandbox.succeeds("diff old new -o patch");
    let hash = Sha256::of(&sandbox.read("new")).to_string();
    for hash in [format!("sha256:{hash}"), format!("SHA256:{}", hash.to_uppercase())] {
        sandbox.succeeds(&format!("apply old patch -o out --sha256 {hash}"));
    }
}

#[test]
fn a_dash_is_standard_output() {
    let sandbox = Sandbox::new();
    let output = |arguments: &str| sandbox.command(arguments).output().unwrap().stdout;
    for format in ["native", "crau"] {
        sandbox.write("patch", &output(&format!("diff old new -o - --format {format}")));
        assert!(output("apply old patch -o -") == sandbox.read("new"));
    }
    sandbox.fails("keygen -o -", 2, "never printed");
    assert_eq!(sandbox.names(), ["new", "old", "patch"]);
}

#[test]
fn a_new_program_can_be_run_within_the_umask() {
    let sandbox = Sandbox::new();
    sandbox.write("new", &[b"#!/bin/sh\n", &sandbox.read("new")[..]].concat());
    for format in ["native", "crau"] {
        sandbox.succeeds(&format!("diff old new -o patch --format {format}"));
        let apply = sandbox.command(&format!("apply old patch -o {format}"));
        assert!(after("umask 036", &apply).status().unwrap().success());
        assert_eq!(sandbox.path(format).metadata().unwrap().permissions().mode() & 0o777, 0o741);
    }
}

#[test]
fn every_empty_variable_but_the_public_key_counts_as_unset() {
    const KEY: &str = "PATCHWAY_PUBLIC_KEY";
    let sandbox = Sandbox::new();
    let nowhere = "--server http://127.0.0.1:0 --retry-for 0";
    for (subcommand, rest) in [
        ("serve", "--data-dir old"),
        ("worker", "--data-dir old"),
        ("gc", "--dry-run"),
        ("verify", "--json"),
        ("apply", "old new -o out"),
        ("update", &format!("app old {nowhere}")),
        ("publish", "app 1 old"),
        ("releases", "app"),
        ("patches", "app"),
        ("channel show", "app"),
    ] {
        let command = || sandbox.command(&format!("{subcommand} {rest}"));
        let names = variables(&sandbox, subcommand).into_iter().filter(|name| name != KEY);
        let empty: Vec<_> = names.map(|name| (name, "")).collect();
        assert!(!empty.is_empty());
        let [with, without] = [said(command().envs(empty)), said(&mut command())];
        // A server's log comes first, and has times in it.
        assert_eq!(with.lines().last(), without.lines().last(), "{subcommand}");
        assert!(with.lines().last().is_some_and(|it| it.starts_with("patchway: ")), "{with}");
    }
    let mut update = sandbox.command(&format!("update app old {nowhere}"));
    assert!(said(update.env(KEY, "")).contains("PATCHWAY_PUBLIC_KEY is empty"));
}

#[test]
fn the_help_shows_no_variables_value() {
    let sandbox = Sandbox::new();
    for subcommand in ["serve", "update", "channel set"] {
        let set = variables(&sandbox, subcommand).into_iter().map(|name| (name, "hunter2"));
        let help = said(sandbox.command(&format!("{subcommand} --help")).envs(set));
        assert!(help.contains("[env: PATCHWAY_") && !help.contains("hunter2"), "{help}");
    }
}

#[test]
fn no_message_quotes_a_secret_wherever_it_was_put() {
    let sandbox = Sandbox::new();
    let (key, random) = (PrivateKey::generate().unwrap().to_pem(), Sha256::of(b"").to_string());
    let body = key.lines().nth(1).unwrap();
    let secrets = [
        (key.clone(), &body[30..50]),
        (key.replace('\n', "\\n"), &body[30..50]),
        (body.into(), &body[30..50]),
        (format!("pwy_{random}"), &random[20..40]),
        (random.clone(), &random[20..40]),
        (format!("http://127.0.0.1:0/pwy_{random}/x#a"), &random[20..40]),
        ("eyJhbGciOiJub25lIn0.eyJzdWIiOiJtZSJ9.x".into(), "eyJzdWIi"),
        ("our-own-token".into(), "own-token"),
        ("http://me:hunter2@127.0.0.1:0/x".into(), "hunter2"),
        ("http://127.0.0.1:0/x?sig=hunter2".into(), "hunter2"),
        ("http://127.0.0.1:0/a/long/path?to=a@b&s=hunter2".into(), "hunter2"),
    ];
    for place in [
        "",
        "explain ",
        "apply old -o out ",
        "apply old new -o out --public-key=",
        "apply old new -o out --max-output=",
        "diff old new -o out --format=",
        "publish app 1 old --key ",
        "publish app 1 old --key=",
        "releases --ca-cert=",
        "token revoke ",
        "gc --grace=",
        "serve --listen 127.0.0.1:0 --tls-key old --tls-cert=",
        "completions bash ",
    ] {
        for (value, telltale) in &secrets {
            let (words, flag) = place.rsplit_once(' ').unwrap_or(("help", ""));
            let mut command = sandbox.command(words);
            command.arg(format!("{flag}{value}")).env("PATCHWAY_TOKEN", "our-own-token");
            let message = said(command.env("PATCHWAY_RETRY_FOR", "0"));
            assert!(!message.is_empty() && !message.contains(telltale), "{place}: {message}");
        }
    }
    let mut update = sandbox.command("update app old");
    let message = said(update.env("PATCHWAY_SERVER", "https://me:hunter2@127.0.0.1:0"));
    assert!(
        message.contains("value of PATCHWAY_SERVER") && !message.contains("hunter2"),
        "{message}"
    );
}

#[test]
fn an_ssh_key_is_called_one() {
    let sandbox = Sandbox::new();
    for key in [
        "-----BEGIN OPENSSH PRIVATE KEY-----\nb3BlbnNzaC1rZXktdjEA\n-----END OPENSSH PRIVATE KEY-----\n",
        "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 me@example.com\n",
        "---- BEGIN SSH2 PUBLIC KEY ----\nAAAAB3NzaC1yc2E=\n---- END SSH2 PUBLIC KEY ----\n",
    ] {
        sandbox.write("id", key.as_bytes());
        for (arguments, remedy) in [
            ("publish app 1 old --key id", "`patchway keygen`"),
            ("update app old --public-key id", "`patchway keygen`"),
            ("diff old new -o patch --format crau --signing-key id", "`openssl genrsa`"),
            ("apply old new -o out --public-key id", "`openssl genrsa`"),
        ] {
            sandbox.fails(arguments, 1, &format!("an SSH key, which has another format; {remedy}"));
        }
    }
}
