//! A quick patch for a waiting client, and the smaller one that follows.

use patchway_client::wire::Sha256;
use patchway_delta::{DiffOptions, Effort, Format};
use serde_json::Value;

use crate::support::fixtures::{archive, noise, versions};
use crate::support::{TestApp, eventually, formats};

/// A pair on which effort pays: a new entry repeats an unchanged one, which a fast diff leaves closed.
fn pair() -> [Vec<u8>; 2] {
    let text: Vec<u8> = noise(1, 30_000).iter().map(|byte| b'a' + byte % 16).collect();
    let (library, data) = (("library", &text[..]), ("data", &noise(2, 30_000)[..]));
    [archive(&[library, data]), archive(&[library, data, ("fork", &text[100..])])]
}

fn native([old, new]: &[Vec<u8>; 2], effort: Effort) -> Vec<u8> {
    let (mut options, mut patch) = (DiffOptions::new(Format::Native), Vec::new());
    options.effort = effort;
    patchway_delta::diff(old, new, &mut patch, &options).unwrap();
    patch
}

fn settled(app: &TestApp) -> Value {
    eventually("the second build", || {
        Some(app.patch_in("ready")).filter(|p| p["refining"] == false)
    })
}

#[test]
fn a_smaller_patch_replaces_the_draft_which_can_still_be_downloaded() {
    let files = pair();
    let [draft, last] = [Effort::Fast, Effort::Default].map(|effort| native(&files, effort));
    assert!(last.len() < draft.len());
    // The upload or the client may be the one to queue the job.
    for bases in [0, 1] {
        let app = TestApp::start(&format!("--workers 0 --bases {bases}"));
        app.publish_all(&files);
        assert!(app.plan("from=1").pending);
        let _worker = app.worker("");
        app.final_plan("from=1");
        eventually("the smaller patch", || {
            let plan = app.plan("from=1");
            assert!(!plan.pending && formats(&plan) == ["native", "full"], "{plan:?}");
            (plan.options[0].sha256 == Sha256::of(&last)).then_some(())
        });
        for patch in [&draft, &last] {
            assert!(
                app.get(&format!("/v1/blobs/{}", Sha256::of(patch))).expect(200).body == *patch
            );
        }
        assert_eq!(app.list("patches").len(), 1);
    }
}

#[test]
fn a_draft_stays_if_more_effort_gives_nothing_smaller() {
    let old = versions(1).remove(0);
    let files = [old.clone(), old[..20_000].to_vec()];
    let draft = native(&files, Effort::Fast);
    assert!(native(&files, Effort::Default).len() >= draft.len());
    let app = TestApp::start("--bases 0");
    app.publish_all(&files);
    app.plan("from=1");
    let patch = settled(&app);
    assert_eq!(patch["sha256"], Sha256::of(&draft).to_string());
    assert!(patch["reason"].as_str().unwrap().contains("no smaller"), "{patch}");
    assert_eq!(app.backend.blob_sizes().len(), 3);
}

#[test]
fn a_patch_that_nobody_waits_for_is_built_once() {
    let app = TestApp::start("");
    let files = pair();
    app.publish_all(&files);
    assert_eq!(settled(&app)["sha256"], Sha256::of(&native(&files, Effort::Default)).to_string());
    assert_eq!(app.backend.blob_sizes().len(), 3);
}
