//! Revision 1 is held by the golden patches, and revision 2 is reached through its envelope.

use std::collections::BTreeSet;
use std::fs;

use patchway_fixtures::containers::{tar, zlib_stream};
use patchway_fixtures::{Random, edit, gzip, programs, prose};

use super::apply::decode;
use super::delta::streams::Streams;
use super::format::Patch;
use super::generate::generate_with;
use super::layout::known_transforms;
use super::matching::script::Script;
use super::open::flatten;
use super::open::tree::Tree;
use super::parameters::{Frame, Parameters};
use super::references::program::{Program, ReferenceType};
use super::tables;
use crate::bytes::Reader;
use crate::coding::Decoder;
use crate::instruction_set::InstructionSet;
use crate::program_table::GRAMMARS;
use crate::revision::Revision;
use crate::{ApplyOptions, DiffOptions, Format, native_revision};

fn apply(old: &[u8], patch: &[u8]) -> Vec<u8> {
    let mut new = Vec::new();
    crate::apply(old, patch, &mut new, &ApplyOptions::default()).map(|()| new).unwrap()
}

/// Adds to `reached` all that applying `patch` makes use of.
fn note_features(old: &[u8], patch: &[u8], reached: &mut BTreeSet<(&str, u64)>) {
    let (patch, options) = (Patch::parse(patch).unwrap(), ApplyOptions::default());
    reached
        .extend((0..64).filter(|bit| patch.transforms >> bit & 1 == 1).map(|it| ("transform", it)));
    reached.insert(("arranged", u64::from(!patch.new_arrangement.segments.is_empty())));
    let mut runs = Reader::new(patch.choices.runs, "");
    reached.extend(std::iter::from_fn(|| runs.varint().ok()).map(|run| ("choice", run & 3)));
    for window in &patch.windows {
        let (streams, new_len) = (Streams::parse(window.delta).unwrap(), window.len as usize);
        let mut script = Script { models_code: streams.models_code, ..Script::default() };
        let frame = Frame {
            parameters: patch.parameters,
            old_len: usize::MAX,
            new_len,
            max_memory: u64::MAX,
        };
        script.code(&mut Decoder::new(streams.script), frame, |_, _| ()).unwrap();
        let sets = tables::parse_all(streams.tables, &script.programs, frame).unwrap();
        reached.extend(sets.iter().map(|set| ("grammar", set.number as u64)));
        reached.extend(
            script
                .programs
                .iter()
                .flat_map(Program::types)
                .map(|it| ("reference type", it.number())),
        );
        reached.insert(("page hashes", u64::from(!script.page_hashes.is_empty())));
        reached.insert(("sources", u64::from(!window.sources.is_empty())));
        reached.insert(("literal coder", u64::from(window.delta[0] & 15)));
    }
    if patch.transforms != 0 {
        let tree = Tree::of_old(&[old], &patch.old_arrangement, patch.choices, u64::MAX, &options)
            .unwrap();
        let mut flat = Vec::new();
        decode(&flatten(&tree, &[], patch.parameters).bytes, &patch, &mut flat).unwrap();
        let mut flat = Reader::new(&flat[..], "");
        let [.., recipes] =
            [0; 5].map(|_| flat.varint().unwrap()).map(|len| flat.take(len).unwrap());
        let mut recipes = Reader::new(recipes, "");
        reached.extend(
            std::iter::from_fn(|| recipes.counted().ok())
                .map(|it| ("family", u64::from(it[0] >> 4))),
        );
    }
}

#[test]
fn the_golden_patches_reach_every_grammar_and_instruction_set() {
    let mut reached = BTreeSet::new();
    for name in ["tables", "instruction-sets", "firmware"] {
        let [base, patch] = ["base", "patch"].map(|extension| {
            fs::read(format!("{}/tests/golden/{name}.{extension}", env!("CARGO_MANIFEST_DIR")))
                .unwrap()
        });
        note_features(&apply(b"", &base), &patch, &mut reached);
    }
    let sets = InstructionSet::ALL.iter().filter(|set| set.since() == Revision::Two);
    let grammars = (0..GRAMMARS.len() as u64).map(|number| ("grammar", number));
    let all = sets.map(|&set| ("reference type", set as u64)).chain(grammars);
    assert_eq!(Vec::from_iter(all.filter(|it| !reached.contains(it))), []);
}

#[test]
fn the_golden_patches_reach_all_of_revision_1() {
    let mut reached = BTreeSet::new();
    let files = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden")).unwrap();
    for path in files.map(|it| it.unwrap().path()).filter(|it| it.extension().unwrap() == "patch") {
        if native_revision(&fs::read(&path).unwrap()) != Some(1) {
            continue;
        }
        let base = fs::read(path.with_extension("base")).unwrap();
        note_features(b"", &base, &mut reached);
        note_features(&apply(b"", &base), &fs::read(path).unwrap(), &mut reached);
    }
    let transforms = known_transforms(Revision::One).count_ones() as usize;
    let types = ReferenceType::all(Revision::One).count();
    let counts = [
        ("transform", transforms),
        ("reference type", types),
        ("family", 9),
        ("choice", 4),
        ("literal coder", 3),
    ];
    let all = counts.into_iter().chain(["arranged", "page hashes", "sources"].map(|it| (it, 2)));
    let all = all.flat_map(|(name, count)| (0..count as u64).map(move |it| (name, it)));
    assert_eq!(Vec::from_iter(all.filter(|it| !reached.contains(it))), []);
}

#[test]
fn a_codec_of_revision_2_is_used_if_that_is_allowed_and_is_stamped_only_then() {
    let text = prose(1, 50_000);
    let file = |text: &[u8]| [Random(1).bytes(99), zlib_stream(text), gzip(b"end")].concat();
    let (old, new) = (file(&text), file(&edit(&text)));
    let diff = |old: &[u8], new: &[u8], revision| {
        let mut patch = Vec::new();
        crate::diff(
            old,
            new,
            &mut patch,
            &DiffOptions { revision, ..DiffOptions::new(Format::Native) },
        )
        .unwrap();
        assert!(apply(old, &patch) == new);
        (native_revision(&patch).unwrap(), patch.len())
    };
    let ((1, closed), (2, opened)) = (diff(&old, &new, 1), diff(&old, &new, 2)) else { panic!() };
    assert!(opened * 10 < closed, "{opened} bytes against {closed}");
    // The applier searches the old file, and rebuilds the new one. What stays closed needs neither.
    assert_eq!(diff(&old, &[&old[..], b"more"].concat(), 2).0, 1);
    assert_eq!([diff(&old, &text, 2).0, diff(&gzip(&text), &new, 2).0], [2, 2]);
    assert_eq!(diff(&gzip(&text), &text, 2), diff(&gzip(&text), &text, 1));
}

#[test]
fn each_size_in_the_header_reaches_the_applier() {
    let (_, _, old, new) = programs::releases().swap_remove(0);
    let archive = |program: Vec<u8>, seed| {
        tar(&vec![("a".into(), program), ("b".into(), prose(seed, 30_000))], 0)
    };
    let (old, new) = (archive(old, 1), archive(new, 2));
    let (mut sizes, mut deltas) = (vec![22, 18, 22, 19, 18, 16, 24], BTreeSet::new());
    for (place, least) in [12, 8, 0, 6, 12, 12, 0].into_iter().enumerate() {
        sizes[place] = least;
        let parameters = Parameters::new(Revision::Two).with_sizes(&sizes).unwrap();
        let patch =
            generate_with(&old, &new, parameters, &DiffOptions::new(Format::Native)).unwrap();
        assert!(native_revision(&patch) == Some(2) && apply(&old, &patch) == new);
        deltas.insert(Patch::parse(&patch).unwrap().windows[0].delta.to_vec());
    }
    assert!(deltas.len() >= 5, "only {} sizes changed the delta", deltas.len());
    for sizes in [&[27][..], &[12; 8]] {
        assert!(Parameters::new(Revision::Two).with_sizes(sizes).is_err());
    }
}
