use patchway_client::wire::{Platform, Release};
use patchway_delta::Format::{Bsdf2, Bsdiff, FileByFile, Native};

use super::*;
use crate::catalog::{Built, PatchKey};

fn patch(format: Format, state: PatchState, size: u64) -> PatchRecord {
    let (old, new) = (Sha256::of(b"old"), Sha256::of(b"new"));
    PatchRecord {
        id: 1,
        key: PatchKey { old, new, format, encoding: format.default_encoding() },
        new_size: 100,
        state,
        refining: false,
        awaited: false,
        attempts: 1,
        built: Some(Built {
            sha256: Sha256::of(b"p"),
            size,
            revision: (format == Native).then_some(7),
            build_ms: 0,
            cross_checked: false,
        }),
        reason: None,
    }
}

/// A release of 100 bytes, whose hash is that of its version.
fn release(version: &str) -> ReleaseRecord {
    let release = Release {
        app: "app".parse().unwrap(),
        version: version.parse().unwrap(),
        platform: Platform::default(),
        sha256: Sha256::of(version.as_bytes()),
        size: 100,
    };
    let (content, published_at) = (Content::Other, std::time::UNIX_EPOCH);
    let (signature, withdrawn, retired) = (None, false, false);
    ReleaseRecord { id: 1, release, content, published_at, signature, withdrawn, retired }
}

/// The sizes of the steps from release 0 to release `to`, over patches given as (from, to, size).
fn chain(to: u8, patches: impl IntoIterator<Item = (u8, u8, u64)>) -> Vec<u64> {
    let release = |number: u8| release(&number.to_string()).release;
    let patches = patches.into_iter().map(|(old, new, size)| {
        let mut patch = patch(Bsdiff, PatchState::Ready, size);
        (patch.key.old, patch.key.new) = (release(old).sha256, release(new).sha256);
        patch
    });
    let graph: PatchGraph = patches.collect();
    let steps = graph.chain(release(0).sha256, &release(to), &Accepted::ALL);
    steps.iter().map(|step| step.patch.size).collect()
}

#[test]
fn a_chain_has_the_fewest_bytes_and_fewer_than_the_full_file() {
    assert_eq!(chain(3, [(0, 2, 9), (0, 1, 1), (1, 0, 1), (1, 2, 2), (2, 3, 3)]), [1, 2, 3]);
    assert_eq!(chain(2, [(0, 1, 50), (1, 2, 49)]), [50, 49]);
    assert!(chain(2, [(0, 1, 50), (1, 2, 50)]).is_empty());
}

#[test]
fn a_chain_takes_dearer_steps_rather_than_too_many() {
    let single_steps = || (0..9).map(|old| (old, old + 1, 1));
    assert!(chain(9, single_steps()).is_empty());
    assert_eq!(chain(9, single_steps().chain([(0, 7, 40)])), [40, 1, 1]);
}

#[test]
fn the_next_format_is_tried_only_when_the_better_one_came_to_nothing() {
    let suitable = formats_for(Content::Zip, Content::Zip);
    assert_eq!(need(suitable, &Accepted::ALL, &[]), Need::Build(Native));
    for (state, expected) in [
        (PatchState::Queued, Need::Time(&patch(Native, PatchState::Queued, 1))),
        (PatchState::Building, Need::Time(&patch(Native, PatchState::Building, 1))),
        (PatchState::Ready, Need::Nothing),
        (PatchState::TooLarge, Need::Nothing),
        (PatchState::Unsuitable, Need::Build(FileByFile)),
        (PatchState::Failed, Need::Build(FileByFile)),
    ] {
        assert_eq!(need(suitable, &Accepted::ALL, &[patch(Native, state, 1)]), expected);
    }
}

#[test]
fn only_a_listed_format_is_built() {
    let need =
        |list| need(formats_for(Content::Zip, Content::Zip), &Accepted::new(list, None), &[]);
    assert_eq!(need("from-the-future, bsdiff"), Need::Build(Bsdiff));
    assert_eq!(need("from-the-future"), Need::Nothing);
    assert_eq!(need(""), Need::Build(Native));
}

#[test]
fn a_plan_lists_ready_patches_cheapest_first_and_then_the_full_file() {
    let patches = [
        patch(Bsdiff, PatchState::Ready, 30),
        patch(Bsdf2, PatchState::Ready, 20),
        patch(FileByFile, PatchState::TooLarge, 99),
    ];
    let plan = plan(&release("new"), Some(&release("old")), &Accepted::ALL, &patches);
    let formats: Vec<_> = plan.options.iter().map(|option| option.format.as_str()).collect();
    assert_eq!(formats, ["bsdf2", "bsdiff", "full"]);
}

#[test]
fn a_patch_must_save_something_and_at_least_the_minimum() {
    assert!(saves_enough(95, 100, 5) && saves_enough(1, u64::MAX, 99));
    assert!(!saves_enough(96, 100, 5) && !saves_enough(100, 100, 0) && !saves_enough(9, 0, 0));
}

#[test]
fn native_comes_first_for_every_content() {
    for &old in Content::ALL {
        assert!(Content::ALL.iter().all(|&new| formats_for(old, new)[0] == Native));
    }
}

#[test]
fn a_built_patch_is_judged_by_its_own_revision_and_a_missing_one_by_ours() {
    let seventh = [patch(Native, PatchState::Ready, 1)];
    let need =
        |revision, patches| need(&[Native, Bsdf2], &Accepted::new("", Some(revision)), patches);
    assert_eq!([need(7, &seventh[..]), need(6, &seventh)], [Need::Nothing, Need::Build(Bsdf2)]);
    assert_eq!(need(NATIVE_REVISION, &[]), Need::Build(Native));
    assert_eq!(need(NATIVE_REVISION - 1, &[]), Need::Build(Bsdf2));
}

#[test]
fn only_an_awaited_native_patch_is_drafted_and_only_once() {
    let awaited = |format| PatchRecord { awaited: true, ..patch(format, PatchState::Building, 1) };
    assert!(wants_draft(&awaited(Native), Effort::Default));
    assert!(!wants_draft(&awaited(Native), Effort::Fast));
    assert!(!wants_draft(&awaited(Bsdiff), Effort::Default));
    assert!(!wants_draft(&PatchRecord { awaited: false, ..awaited(Native) }, Effort::Default));
    assert!(!wants_draft(&PatchRecord { refining: true, ..awaited(Native) }, Effort::Default));
}
