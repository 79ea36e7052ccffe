use patchway_client::wire::{Platform, Release};
use patchway_delta::Format::{Bsdf2, Bsdiff, FileByFile, Native};

use super::*;
use crate::catalog::Built;

fn patch(format: Format, state: PatchState, size: u64) -> PatchRecord {
    let (old, new) = (Sha256::of(b"old"), Sha256::of(b"new"));
    PatchRecord {
        id: 1,
        key: key(old, new, format, NATIVE_REVISION),
        new_size: 100,
        state,
        refining: false,
        awaited: false,
        attempts: 1,
        built: Some(Built {
            sha256: Sha256::of(b"p"),
            size,
            revision: (format == Native).then_some(1),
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

/// A native patch that was allowed `max_revision`, and needs `stamp` if it is built.
fn native(max_revision: u32, state: PatchState, stamp: u32, size: u64) -> PatchRecord {
    let mut patch = patch(Native, state, size);
    let is_built = matches!(state, PatchState::Ready | PatchState::TooLarge);
    patch.key.max_revision = max_revision;
    patch.built = patch.built.filter(|_| is_built).map(|it| Built { revision: Some(stamp), ..it });
    patch
}

fn client(revision: u32) -> Accepted {
    Accepted::new("", Some(revision))
}

/// Between two archives.
fn need<'a>(accepted: &Accepted, patches: &'a [PatchRecord]) -> Need<'a> {
    let archive = |version| ReleaseRecord { content: Content::Zip, ..release(version) };
    super::need(&archive("old"), &archive("new"), accepted, patches)
}

fn build(format: Format, revision: u32) -> Need<'static> {
    Need::Build(key(Sha256::of(b"old"), Sha256::of(b"new"), format, revision))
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
    assert_eq!(need(&Accepted::ALL, &[]), build(Native, NATIVE_REVISION));
    for (state, expected) in [
        (PatchState::Queued, Need::Time(&patch(Native, PatchState::Queued, 1))),
        (PatchState::Building, Need::Time(&patch(Native, PatchState::Building, 1))),
        (PatchState::Ready, Need::Nothing),
        (PatchState::TooLarge, Need::Nothing),
        (PatchState::Unsuitable, build(FileByFile, 0)),
        (PatchState::Failed, build(FileByFile, 0)),
    ] {
        assert_eq!(need(&Accepted::ALL, &[patch(Native, state, 1)]), expected);
    }
}

#[test]
fn only_a_listed_format_is_built() {
    let need = |list| need(&Accepted::new(list, None), &[]);
    assert_eq!(need("from-the-future, bsdiff"), build(Bsdiff, 0));
    assert_eq!(need("from-the-future"), Need::Nothing);
    assert_eq!(need(""), build(Native, 1));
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
        for &new in Content::ALL {
            let is_joinable = (old == Content::Folder) == (new == Content::Folder);
            assert_eq!(formats_for(old, new).first(), is_joinable.then_some(&Native));
        }
    }
}

#[test]
fn only_the_revisions_that_we_know_are_built() {
    assert_eq!(need(&client(0), &[]), build(FileByFile, 0));
    assert_eq!(need(&client(1), &[]), build(Native, 1));
    assert_eq!(need(&client(u32::MAX), &[]), build(Native, NATIVE_REVISION));
}

#[test]
fn an_older_revision_is_built_only_if_it_may_differ_from_the_newer() {
    use PatchState::*;
    for (state, stamp, expected) in [
        (Queued, 0, Need::Time(&native(2, Queued, 0, 0))),
        (Ready, 1, Need::Nothing),
        (Ready, 2, build(Native, 1)),
        (TooLarge, 2, Need::Nothing),
        (Unsuitable, 0, build(Native, 1)),
        (Failed, 0, build(Native, 1)),
    ] {
        assert_eq!(need(&client(1), &[native(2, state, stamp, 1)]), expected, "{state}");
    }
}

#[test]
fn a_ready_patch_of_an_older_revision_serves_while_the_newer_is_built() {
    use PatchState::*;
    let (older, newer) = (native(1, Ready, 1, 9), |state| native(2, state, 2, 5));
    assert_eq!(need(&client(2), std::slice::from_ref(&older)), Need::Improve(newer(Queued).key));
    for state in [Queued, Ready, Failed] {
        assert_eq!(need(&client(2), &[older.clone(), newer(state)]), Need::Nothing);
    }
    for state in [TooLarge, Unsuitable, Failed] {
        assert_eq!(need(&client(2), &[native(1, state, 1, 99)]), build(Native, 2));
    }
}

#[test]
fn plans_and_chains_have_the_smallest_native_patch_that_the_client_can_apply() {
    let ready = |revision, size| native(revision, PatchState::Ready, revision, size);
    for (revision, newer_size, expected) in
        [(0, 5, None), (1, 5, Some(9)), (2, 5, Some(5)), (2, 12, Some(9))]
    {
        let (patches, new) = ([ready(1, 9), ready(2, newer_size)], release("new"));
        let plan = plan(&new, Some(&release("old")), &client(revision), &patches);
        let sizes: Vec<_> = plan.options.iter().map(|option| option.size).collect();
        assert_eq!(sizes, Vec::from_iter(expected.into_iter().chain([100])));
        let graph = PatchGraph::from_iter(patches);
        let steps = graph.chain(Sha256::of(b"old"), &new.release, &client(revision));
        assert_eq!(steps.first().map(|step| step.patch.size), expected);
    }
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
