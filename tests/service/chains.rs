//! Plans that lead through several patches.

use crate::support::fixtures::versions;
use crate::support::{TestApp, eventually, formats};

#[test]
fn a_client_that_asks_is_led_through_the_ready_patches() {
    let (app, files) = (TestApp::start("--bases 1 --client-queue 0"), versions(4));
    app.publish_all(&files);
    let plan = eventually("a chain", || {
        Some(app.plan("from=1&chain=true")).filter(|plan| !plan.chain.is_empty())
    });
    assert_eq!(formats(&plan), ["full"]);

    let mut file = files[0].clone();
    for (step, expected) in plan.chain.iter().zip(&files[1..]) {
        let (patch, mut next) = (app.get(&step.patch.url).expect(200).body, Vec::new());
        patchway_delta::apply(&file, &patch, &mut next, &Default::default()).unwrap();
        assert!(next == *expected && step.to_size == next.len() as u64);
        file = next;
    }
    assert!(file == files[3]);

    for query in ["from=1", "from=3&chain=true", "from=1&chain=true&formats=bsdiff"] {
        assert!(app.plan(query).chain.is_empty(), "{query}");
    }
    app.admin("DELETE", "/v1/apps/demo/releases/2", b"").expect(204);
    assert!(app.plan("from=1&chain=true").chain.is_empty(), "its first step is gone");
}
