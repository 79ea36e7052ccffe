//! Programs whose code has really changed: their tables, their instructions, and what each section
//! costs.

use std::fs;
use std::process::Command;

use patchway_delta::{ApplyOptions, DiffOptions, Effort, Format, explain, native_revision};
use patchway_fixtures::containers::tar;
use patchway_fixtures::programs::linked;
use patchway_fixtures::{Random, prose};

use crate::harness::*;
use crate::outside::run;

fn at_revision(revision: u32, old: &[u8], new: &[u8]) -> Vec<u8> {
    let mut options = DiffOptions::new(Format::Native);
    options.revision = revision;
    let patch = round_trip_with(old, new, &options);
    assert_eq!(native_revision(&patch), Some(revision));
    patch
}

/// The bytes of each kind of data, and of each part.
fn costs(patch: &[u8]) -> Vec<(String, u64)> {
    let explanation = explain(patch, &ApplyOptions::default()).unwrap();
    let sections = explanation.sections.into_iter().map(|it| (it.name, it.bytes));
    sections.chain(explanation.parts.into_iter().map(|it| (it.name, it.bytes))).collect()
}

fn cost_of(name: &str, patch: &[u8]) -> u64 {
    costs(patch).into_iter().find(|it| it.0 == name).map_or(0, |it| it.1)
}

#[test]
fn a_program_with_tables_costs_far_less_than_at_revision_1() {
    // For the whole patch, and for its tables.
    let ceilings = [
        (4600, 1500),
        (4500, 1250),
        (4950, 1900),
        (5350, 1850),
        (4150, 260),
        (3850, 150),
        (3400, 150),
        (3350, 780),
    ];
    for ((name, old, new), (ceiling, tables)) in linked::releases(400).into_iter().zip(ceilings) {
        let [before, now] = [1, 2].map(|revision| at_revision(revision, &old, &new));
        assert_at_most(&now, ceiling.min(before.len() * 5 / 6));
        assert!(
            (1..tables).contains(&cost_of("program tables", &now)),
            "{name}: {:?}",
            costs(&now)
        );
        assert_eq!(cost_of("program tables", &before), 0, "{name}");
    }
}

#[test]
fn registers_and_stack_slots_that_change_alike_cost_less_than_at_revision_1() {
    for (name, old, new) in linked::releases(400).into_iter().filter(|it| it.0.ends_with("64")) {
        // Everything after the code is left as it was, so that no table differs.
        let code = 0x1000..old.len() / 2;
        let changed = [&old[..code.start], &new[code.clone()], &old[code.end..]].concat();
        let [before, now] =
            [1, 2].map(|it| cost_of("changed bytes", &at_revision(it, &old, &changed)));
        assert!(now < before, "{name}: {now} bytes against {before}");
    }
}

#[test]
fn an_executable_is_explained_by_section_and_an_archive_by_entry() {
    let (_, old, new) = linked::releases(2000).swap_remove(0);
    let patch = round_trip(Format::Native, &old, &new);
    let [code, symbols] = [".text", ".symtab"].map(|name| cost_of(name, &patch));
    assert!(code > symbols && symbols > 0 && code < patch.len() as u64, "{:?}", costs(&patch));
    assert_eq!(cost_of("container metadata", &patch), 0);

    let archive =
        |program| tar(&vec![("notes".into(), prose(1, 999)), ("lib.so".into(), program)], 0);
    let packed = round_trip(Format::Native, &archive(old), &archive(new));
    assert!(cost_of("lib.so", &packed) > code && cost_of(".text", &packed) == 0);
    assert_at_most(&packed, patch.len() * 103 / 100);
}

#[test]
fn tables_round_trip_at_every_effort_and_across_windows() {
    for (_, old, new) in linked::releases(60) {
        for (&effort, window) in Effort::ALL.iter().zip([1 << 30, 20_000, 1 << 30]) {
            let mut options = DiffOptions::new(Format::Native);
            (options.effort, options.window) = (effort, window);
            round_trip_with(&old, &new, &options);
        }
    }
}

#[test]
fn tables_that_a_grammar_cannot_read_cost_no_more_than_at_revision_1() {
    let (_, old, mut new) = linked::releases(2000).swap_remove(2);
    // A block of noise, over and over, where the entries of the debugging information were.
    let start = new.windows(7).position(|it| it == b"\x01unit.c").unwrap();
    new[start..][..80_000].copy_from_slice(&Random(1).bytes(2000).repeat(40));
    let [before, now] = [1, 2].map(|revision| at_revision(revision, &old, &new));
    assert_at_most(&now, before.len());
}

#[test]
fn text_beside_a_program_costs_no_more_than_at_revision_1() {
    let (_, old, new) = linked::releases(8).swap_remove(0);
    let text = prose(1, 300_000);
    let mut edited = text.clone();
    let mut random = Random(4);
    for _ in 0..1000 {
        let [from, to] = [(); 2].map(|()| random.below(edited.len() - 100));
        edited.splice(
            to..to + random.below(9),
            text[from.min(299_000)..][..random.below(30)].to_vec(),
        );
    }
    let archive = |program, text| tar(&vec![("lib.so".into(), program), ("text".into(), text)], 0);
    let (old, new) = (archive(old, text), archive(new, edited));
    let [before, now] = [1, 2].map(|revision| at_revision(revision, &old, &new));
    assert_at_most(&now, before.len());
}

#[test]
fn damaged_tables_round_trip() {
    let mut random = Random(3);
    for (_, mut old, mut new) in linked::releases(100) {
        for _ in 0..6 {
            for file in [&mut old, &mut new] {
                for _ in 0..4 {
                    // The tables follow the code.
                    let at = file.len() - 1 - random.below(file.len() / 3);
                    file[at] = [0, 0xff, random.below(256) as u8][random.below(3)];
                }
            }
            round_trip(Format::Native, &old, &new);
        }
    }
}

/// A C++ library of many functions, of which one in thirty does more in the new release.
fn built_by_gcc(dwarf_version: u32, is_new: bool) -> Vec<u8> {
    let function = |number: usize| {
        let more = if is_new && number % 30 == 7 { "sum += f0(sum);" } else { "" };
        let callee = number * 7 / 11;
        format!(
            "int f{number}(int x) {{ Lock lock; int sum = {number}; {more} \
             for (int i = 0; i < x; i += {number}) sum ^= f{callee}(i); return sum; }}\n"
        )
    };
    let (folder, start) =
        (tempfile::tempdir().unwrap(), "struct Lock { Lock(); ~Lock(); }; int f0(int);");
    fs::write(
        folder.path().join("a.cc"),
        start.to_owned() + &String::from_iter((1..300).map(function)),
    )
    .unwrap();
    run(Command::new("g++")
        .args(["-O2", "-shared", "-fPIC", "-o", "library", "a.cc"])
        .args([
            format!("-gdwarf-{dwarf_version}"),
            format!("-fdebug-prefix-map={}=.", folder.path().display()),
        ])
        .current_dir(&folder));
    fs::read(folder.path().join("library")).unwrap()
}

#[test]
#[ignore = "needs Debian's g++"]
fn the_tables_that_gcc_writes_are_derived() {
    for version in [4, 5] {
        let [old, new] = [false, true].map(|is_new| built_by_gcc(version, is_new));
        let [before, now] = [1, 2].map(|revision| at_revision(revision, &old, &new));
        assert_at_most(&now, before.len() / 4);
    }
}
