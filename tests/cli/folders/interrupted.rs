//! An update that is killed, or whose user writes meanwhile. strace does both at exact steps.
#![cfg(target_os = "linux")]

use std::collections::BTreeMap;
use std::fs;
use std::process::{Command, Stdio};

use patchway_fixtures::folders::{Folder, Node};

use super::Fleet;
use crate::root::system;

/// Every call that changes a name or makes something durable. One with `?` is not on every machine.
const STEPS: &str = "?rename,?renameat,renameat2,linkat,symlinkat,?unlink,unlinkat,?rmdir,?mkdir,mkdirat,\
                     fchmod,fsync,syncfs";
const NO_EXCHANGE: &str = "renameat2:error=EINVAL";

fn traced(fleet: &Fleet, injections: &[&str]) -> Command {
    traced_command(fleet, &fleet.at("update app mine --no-report"), injections)
}

pub fn traced_command(fleet: &Fleet, arguments: &str, injections: &[&str]) -> Command {
    let (update, mut strace) = (fleet.sandbox.command(arguments), Command::new("strace"));
    strace
        .args(["-qq", "-o", "trace", "-e", &format!("trace={STEPS}")])
        .current_dir(fleet.sandbox.path("."));
    for injection in injections {
        strace.args(["-e", &format!("inject={injection}")]);
    }
    strace
        .arg(update.get_program())
        .args(update.get_args())
        .env("no_proxy", "*")
        .stdout(Stdio::null());
    strace
}

/// Kills an update of `mine` as it is now before each of its steps. `check` sees what is left, and the
/// next run must then make `expected`.
fn kill_at_each_step(
    fleet: &Fleet,
    always: &[&str],
    expected: &Folder,
    mut check: impl FnMut(&str),
) {
    system(&fleet.sandbox, "mkdir saved; cp -a mine .mine.* saved 2>/dev/null; true");
    let restore = || system(&fleet.sandbox, "rm -rf mine .mine.*; cp -a saved/. .");
    assert!(traced(fleet, always).status().unwrap().success());
    let mut counts = BTreeMap::<_, u32>::new();
    let trace = String::from_utf8_lossy(&fleet.sandbox.read("trace")).into_owned();
    trace
        .lines()
        .filter_map(|line| line.split_once('('))
        .for_each(|(call, _)| *counts.entry(call).or_default() += 1);
    assert!(counts.values().sum::<u32>() > 30, "{counts:?}");
    counts.retain(|call, _| !always.iter().any(|it| it.starts_with(&format!("{call}:"))));

    for (call, number) in
        counts.into_iter().flat_map(|(call, count)| (1..=count).map(move |it| (call, it)))
    {
        restore();
        let kill = &format!("{call}:signal=KILL:when={number}");
        assert!(!traced(fleet, &[always, &[kill]].concat()).status().unwrap().success(), "{kill}");
        check(kill);
        fleet.run("update app mine --no-report");
        assert_eq!(&fleet.mine(), expected, "{kill}");
        assert_eq!(fleet.beside(), [".mine.patchway-files"], "{kill}");
    }
}

/// `mine` has release 1 and a file of the user's, and the patch is built. Also the folder as it is and
/// as it should be.
fn ready() -> (Fleet, [Folder; 2]) {
    let fleet = Fleet::installed();
    fleet.run("update app v1 --wait 120");
    fs::write(fleet.path("bin/save"), "mine").unwrap();
    let folders = [0, 1].map(|index| fleet.releases[index].clone().with_file("bin/save", "mine"));
    (fleet, folders)
}

#[test]
#[ignore = "needs strace"]
fn a_killed_update_leaves_wholly_one_release() {
    let (fleet, folders) = ready();
    let mut seen = [0; 2];
    kill_at_each_step(&fleet, &[], &folders[1], |kill| {
        let mine = fleet.mine();
        seen[folders
            .iter()
            .position(|it| *it == mine)
            .unwrap_or_else(|| panic!("{kill}: {mine:#?}"))] += 1;
    });
    assert!(seen.iter().all(|&count| count > 10), "{seen:?}");
}

#[test]
#[ignore = "needs strace"]
fn without_an_exchange_the_journal_is_finished_with_no_server() {
    let (fleet, folders) = ready();
    let mut mixed = 0;
    kill_at_each_step(&fleet, &[NO_EXCHANGE], &folders[1], |kill| {
        if !folders.contains(&fleet.mine()) {
            mixed += 1;
            assert!(fleet.sandbox.succeeds("switch mine").starts_with("switched"), "{kill}");
            assert_eq!(fleet.mine(), folders[1], "{kill}");
        }
    });
    assert!(mixed > 10);
}

#[test]
#[ignore = "needs strace"]
fn a_killed_first_install_leaves_all_or_nothing() {
    let fleet =
        Fleet::of(vec![patchway_fixtures::folders::releases()[0].clone().without("data/big")], "");
    fleet.run("update app warm --wait 120");
    kill_at_each_step(&fleet, &[], &fleet.releases[0], |kill| {
        assert!(!fleet.path("").exists() || fleet.mine() == fleet.releases[0], "{kill}");
    });
}

#[test]
#[ignore = "needs strace"]
fn what_the_user_writes_during_the_switch_is_kept() {
    for (exchange, has_release_2) in [(1, false), (2, true)] {
        let (fleet, [_, new]) = ready();
        let stop = &format!("renameat2:signal=KILL:when={exchange}");
        traced(&fleet, &[stop]).status().unwrap();
        assert_eq!(fleet.path("added").exists(), has_release_2);
        // A program whose working folder is the one that is out of place, and one that uses paths.
        let away = ".mine.patchway/folder/stand-in";
        system(
            &fleet.sandbox,
            &format!(
                "cd {away}; echo a >bin/tmp; mv bin/tmp bin/save; mkdir new; echo b >new/b; echo c >c"
            ),
        );
        fs::write(fleet.path("c"), "d").unwrap();
        fleet.sandbox.warns(&fleet.at("update app mine"), "written during the switch");
        let kept =
            new.with_file("bin/save", "a\n").with_file("new/b", "b\n").with_file("c.local", "c\n");
        assert_eq!(fleet.mine(), kept.with_file("c", "d"));
    }
}

#[test]
#[ignore = "needs strace"]
fn what_the_user_does_in_the_stand_in_is_carried_over() {
    let (fleet, [_, new]) = ready();
    system(&fleet.sandbox, "cd mine; echo old >slot; echo new >draft; mkdir bin/d; touch bin/d/f");
    // It waits at the second exchange, by when the old release's inodes are free to be used again.
    let mut update = traced(&fleet, &["renameat2:delay_enter=5s:when=2"]).spawn().unwrap();
    let real = fleet.sandbox.path(".mine.patchway/folder/stand-in");
    while !(fleet.path("added").exists() && real.join("lib-2/moved").exists()) {
        assert!(update.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    let mut kept = new.with_file("slot", "new\n").with("made", Node::Folder);
    for path in ["gone/file", "lib-1/moved", "bin/one", "bin/two"] {
        Folder::default().with_file(path, "mine").write(&fleet.path(""));
        kept = kept.with_file(path, "mine");
    }
    system(&fleet.sandbox, "cd mine; mv draft slot; rm -r bin/d; mkdir made");
    assert!(update.wait().unwrap().success());
    assert_eq!(fleet.mine(), kept);
}

#[test]
#[ignore = "needs strace"]
fn files_that_trade_places_are_not_traded_back() {
    let release = |a: &str, b: &str| Folder::default().with_file("a", a).with_file("b", b);
    let fleet = Fleet::of(vec![release("AAAA", "BBBB"), release("BBBB", "AAAA")], "");
    fleet.run("update app v1 --wait 120");
    fleet.run("update app mine --to 1");
    system(&fleet.sandbox, "touch -d 2020-01-01 mine/a mine/b");
    fleet.run("update app mine --to 1");
    assert!(!traced(&fleet, &["renameat2:signal=KILL:when=2"]).status().unwrap().success());
    fleet.sandbox.succeeds("switch mine");
    fleet.assert_has(2);
}

#[test]
#[ignore = "needs strace"]
fn a_lost_file_that_does_not_change_holds_up_no_journal() {
    let (fleet, [_, new]) = ready();
    assert!(!traced(&fleet, &["renameat2:signal=KILL:when=2"]).status().unwrap().success());
    fs::remove_file(fleet.path("data/big")).unwrap();
    fleet.run("update app mine --to 1");
    fleet.run("update app mine");
    assert_eq!(fleet.mine(), new);
}

#[test]
#[ignore = "needs strace"]
fn a_first_install_that_is_killed_in_its_switch_needs_no_server() {
    let fleet = Fleet::new();
    fleet.run("update app mine --download-only");
    let kill = ["?renameat,renameat2:signal=KILL:when=3"];
    assert!(!traced_command(&fleet, "switch mine", &kill).status().unwrap().success());
    assert!(fleet.sandbox.succeeds("switch mine").starts_with("switched"));
    fleet.assert_has(2);
}
