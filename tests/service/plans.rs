//! What an update check offers.

use patchway_client::wire::{Sha256, Status};

use crate::support::fixtures::{apk, images, noise, versions};
use crate::support::{TestApp, formats};

#[test]
fn the_full_file_is_offered_until_the_patch_is_ready() {
    let app = TestApp::start("--workers 0");
    let files = versions(2);
    app.publish_all(&files);
    let query = format!("from_sha256={}&client_id=abc", Sha256::of(&files[0]));
    let early = app.plan(&query);
    assert!(early.pending && early.status == Status::Update);
    assert_eq!(formats(&early), ["full"]);

    let _worker = app.worker("--effort fast");
    let plan = app.final_plan(&query);
    assert_eq!(formats(&plan), ["native", "full"]);
    assert_eq!(plan, app.plan("from=1"));
    let [patch, full] = [0, 1].map(|n| app.get(&plan.options[n].url).expect(200).body);
    assert_eq!(Sha256::of(&patch), plan.options[0].sha256);
    let mut patched = Vec::new();
    patchway_delta::apply(&files[0], &patch, &mut patched, &Default::default()).unwrap();
    assert!(patched == files[1] && full == files[1]);

    let current = app.plan(&format!("from=1&from_sha256={}", Sha256::of(&files[1])));
    assert!(current.status == Status::UpToDate && !current.pending);
}

#[test]
fn an_unknown_base_gets_the_full_file_and_queues_nothing() {
    let app = TestApp::start("--workers 0");
    app.put("1", b"file").expect(201);
    app.admin("PUT", "/v1/apps/other/releases/1", b"another app's").expect(201);
    let [unknown, foreign] =
        [&b"?"[..], b"another app's"].map(|file| format!("from_sha256={}", Sha256::of(file)));
    for query in ["", "from=0", &unknown, &foreign] {
        let plan = app.plan(query);
        assert!(plan.status == Status::Update && !plan.pending);
        assert_eq!(formats(&plan), ["full"]);
    }
    assert!(app.list("patches").is_empty());
}

#[test]
fn formats_follow_the_content_and_not_the_name() {
    let app = TestApp::start("--workers 0");
    app.put("1.txt", &apk(1)).expect(201);
    assert_eq!(app.put("2.txt", &apk(2)).json()["content"], "zip");
    for (version, file) in ["1.apk?platform=b", "2.apk?platform=b"].into_iter().zip(versions(2)) {
        app.put(version, &file).expect(201);
    }
    app.plan("from=1.txt&formats=bsdf2,file-by-file");
    app.plan("from=1.apk&platform=b&formats=bsdf2,file-by-file");
    let queued: Vec<_> = app.list("patches").iter().map(|patch| patch["format"].clone()).collect();
    assert_eq!(queued, ["bsdf2", "file-by-file", "native", "native"]);
}

#[test]
fn executables_are_served_as_zucchini_in_either_version() {
    let app = TestApp::start("");
    let files: Vec<_> = versions(2).iter().map(|file| [b"\x7fELF", &file[..]].concat()).collect();
    app.publish_all(&files);
    for format in ["zucchini", "zucchini-v1"] {
        app.assert_serves(&format!("from=1&formats=bsdiff,{format}"), format, "xz", &files);
    }
}

#[test]
fn archives_are_served_as_puffin_to_clients_that_cannot_recompress() {
    let app = TestApp::start("");
    let files = [apk(1), apk(2)];
    app.publish_all(&files);
    for format in ["puffin", "puffin-zucchini"] {
        app.assert_serves(&format!("from=1&formats=bsdiff,{format}"), format, "none", &files);
    }
}

#[test]
fn images_are_served_as_either_payload_and_still_as_native() {
    let app = TestApp::start("");
    let files = images();
    app.publish_all(&files);
    app.assert_serves("from=1", "native", "none", &files);
    for format in ["crau", "crau-in-place"] {
        app.assert_serves(&format!("from=1&formats=bsdiff,{format}"), format, "none", &files);
    }
    let plan = app.final_plan("from=1");
    let mut offered = formats(&plan);
    assert_eq!(offered.pop(), Some("full"));
    offered.sort_unstable();
    assert_eq!(offered, ["crau", "crau-in-place", "native"]);
}

#[test]
fn a_partition_of_unknown_content_gets_a_payload_if_the_client_takes_nothing_else() {
    let app = TestApp::start("");
    let files = versions(2);
    app.publish_all(&files);
    assert_eq!(formats(&app.final_plan("from=1&formats=crau,bsdiff")), ["bsdiff", "full"]);
    app.assert_serves("from=1&formats=crau", "crau", "none", &files);
}

#[test]
fn a_pair_that_zucchini_refuses_gets_the_next_format() {
    let app = TestApp::start("");
    app.publish_all(&[Vec::new(), vec![7; 10_000]]);
    app.build("1", "2", &["zucchini"]).expect(202);
    assert!(app.patch_in("unsuitable")["reason"].as_str().unwrap().contains("Zucchini cannot"));
    assert_eq!(formats(&app.final_plan("from=1&formats=zucchini,bsdiff")), ["bsdiff", "full"]);
}

#[test]
fn only_the_formats_that_a_client_lists_are_offered() {
    let app = TestApp::start("");
    app.publish_all(&versions(2));
    assert_eq!(formats(&app.final_plan("from=1&formats=bsdiff,future")), ["bsdiff", "full"]);
    assert_eq!(formats(&app.final_plan("from=1&formats=future")), ["full"]);
    let all = app.final_plan("from=1");
    assert!(all.options.len() == 3 && all.options.is_sorted_by_key(|option| option.size));
}

#[test]
fn a_patch_that_saves_too_little_is_not_offered() {
    let app = TestApp::start("");
    app.publish_all(&[noise(1, 20_000), noise(2, 20_000)]);
    assert_eq!(formats(&app.final_plan("from=1")), ["full"]);
    assert!(app.patch_in("too-large")["url"].is_null());
    app.get("/v1/apps/demo/patches/1/2").refused(422, "saves less than 5%");
    assert_eq!(app.backend.blob_sizes().len(), 2);
}

#[test]
fn channels_and_platforms_have_their_own_heads() {
    let app = TestApp::start("--workers 0");
    let head = |query| app.plan(query).target.version.to_string();
    app.put("1", b"one").expect(201);
    app.put("2?channel=beta", b"two").expect(201);
    app.put("1?platform=arm", b"one for arm").expect(201);
    assert_eq!([head(""), head("channel=beta"), head("to=2")], ["1", "2", "2"]);
    assert_eq!(app.plan("platform=arm").target.sha256, Sha256::of(b"one for arm"));
    assert_eq!(app.list("releases?platform=arm").len(), 1);
    app.get("/v1/apps/demo/update?channel=nightly").refused(404, "channel nightly");

    app.put("2", b"two").expect(200);
    assert_eq!(head(""), "2", "publishing it again promotes it");
}

#[test]
fn a_withdrawn_release_is_not_offered_but_can_be_left() {
    let app = TestApp::start("");
    let files = versions(2);
    app.publish_all(&files);
    let offered = app.final_plan("from=1").options;
    for _ in 0..2 {
        app.admin("DELETE", "/v1/apps/demo/releases/2", b"").expect(204);
    }
    app.admin("DELETE", "/v1/apps/demo/releases/3", b"").refused(404, "no release 3");

    assert_eq!(app.plan("from=1").status, Status::UpToDate);
    app.get("/v1/apps/demo/update?to=2").refused(404, "withdrawn");
    app.get("/v1/apps/demo/patches/1/2").refused(404, "withdrawn");
    for option in offered {
        app.get(&option.url).expect(404);
    }
    assert_eq!(app.list("releases")[0]["withdrawn"], true);
    assert_eq!(formats(&app.final_plan("from=2")), ["native", "full"]);

    app.put("2", b"other").expect(409);
    app.put("2", &files[1]).expect(200);
    assert_eq!(formats(&app.plan("from=1")), ["native", "full"]);
}
