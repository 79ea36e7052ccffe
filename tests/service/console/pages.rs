//! What the pages show, and what their forms do.

use patchway_client::wire::Sha256;

use super::visitor::{APP, CHANNELS, PAIR, PATCHES, Visitor, between, link, sign_in};
use crate::support::fixtures::{apk, noise, versions};
use crate::support::{TestApp, eventually};

#[test]
fn a_new_server_shows_the_commands_to_begin() {
    let app = TestApp::start("--workers 0");
    let admin = Visitor::admin(&app);
    let pages = || [app.get("/").text(), admin.page("/")];
    for page in pages() {
        assert!(page.contains("patchway publish demo") && page.contains(&app.address), "{page}");
    }
    app.publish_all(&versions(1));
    assert!(pages().iter().all(|page| !page.contains("patchway publish demo")));
}

#[test]
fn long_lists_are_paged_with_every_row_once() {
    let app = TestApp::start("--workers 0");
    app.publish_all(&versions(22));
    for number in 0..26 {
        app.admin("PUT", &format!("/v1/apps/a{number}"), br#"{"private": false}"#).expect(200);
    }
    let admin = Visitor::admin(&app);
    for (path, count) in [("/", 27), (APP, 22), (PATCHES, app.list("patches").len())] {
        let first = admin.page(path);
        let second = admin.page(&link(&first, "Next page").expect(path));
        assert_eq!((link(&first, "First page"), link(&second, "Next page")), (None, None));
        let rows = |page| between(page, "<th scope=\"row\">", "</th>");
        let again = admin.page(&link(&second, "First page").unwrap());
        assert_eq!(rows(&again), rows(&first));
        let mut all = [rows(&first), rows(&second)].concat();
        assert_eq!(all.len(), count, "{path}");
        all.sort();
        all.dedup();
        assert_eq!(all.len(), count, "{path}");
    }
}

#[test]
fn a_rollout_is_paused_resumed_and_rolled_back_once() {
    let app = TestApp::start("--workers 0");
    app.publish_all(&versions(3));
    let (admin, stable) = (Visitor::admin(&app), || app.list("channels").remove(0));
    let page = admin.press(&admin.page(APP), "Pause");
    assert_eq!(stable()["paused"], true);
    let page = admin.press(&page, "Resume");
    assert_eq!(stable()["paused"], false);
    admin.press(&page, "Roll back to 2");
    admin.post(CHANNELS, "action=roll-back&channel=stable&head=3").expect(409);
    assert_eq!(app.plan("from=3").target.version.as_str(), "2");
}

#[test]
fn a_pair_is_built_in_its_best_format_and_then_in_all() {
    let app = TestApp::start("--workers 0 --bases 0");
    app.publish_all(&[apk(1), apk(2)]);
    let admin = Visitor::admin(&app);
    let page = admin.press(&admin.page(APP), "Build");
    let unbuilt = page.matches("not built").count();
    assert!(app.list("patches").len() == 1 && page.contains("queued") && unbuilt > 1);
    let page = admin.press(&page, "Build all");
    assert_eq!(app.list("patches").len(), 1 + unbuilt);
    assert!(!page.contains("not built") && !page.contains("Build all"));
}

#[test]
fn a_failed_job_shows_its_reason_and_can_be_retried() {
    let app = TestApp::start("--workers 0");
    let files = versions(3);
    app.publish_all(&files[..2]);
    app.backend.write_blob(Sha256::of(&files[0]), &files[2]);
    let worker = app.worker("--max-attempts 1");
    app.patch_in("failed");
    drop(worker);
    let admin = Visitor::admin(&app);
    let page = admin.page(PAIR);
    assert!(page.contains("is damaged"), "{page}");

    app.backend.write_blob(Sha256::of(&files[0]), &files[0]);
    assert!(admin.press(&page, "Retry").contains("queued"));
    let _worker = app.worker("");
    app.patch_in("ready");
    let page = admin.page(PAIR);
    assert!(link(&page, "Breakdown").is_some() && !page.contains("is damaged"), "{page}");
}

#[test]
fn versions_with_punctuation_survive_links_and_forms() {
    let app = TestApp::start("--workers 0 --bases 0");
    let (old, new) = ("1:1.0~rc+a", "1:2.0~rc+b");
    for (version, file) in [old, new].iter().zip(versions(2)) {
        app.put(version, &file).expect(201);
    }
    let (admin, pair) = (Visitor::admin(&app), format!("{old} → {new}"));
    assert!(admin.press(&admin.page(APP), "Build").contains(&pair));
    for (path, words) in [(APP, "from "), (PATCHES, &pair)] {
        assert!(admin.page(&link(&admin.page(path), words).unwrap()).contains(&pair));
    }
    let page = admin.press(&admin.page(APP), "Apply");
    admin.press(&page, &format!("Roll back to {old}"));
    assert_eq!(app.plan("").target.version.as_str(), old);
}

#[test]
fn a_channel_shows_its_overtaken_rollouts_and_its_warnings() {
    let app = TestApp::start("--workers 0");
    for (upload, file) in [("1", "1"), ("2?rollout_percent=50", ""), ("3?rollout_percent=5", "3")] {
        app.put(upload, file.as_bytes()).expect(201);
    }
    let admin = Visitor::admin(&app);
    let page = admin.page(APP);
    let overtaken = |page: &str| between(page, "Overtaken: ", "</p>").concat();
    assert!(overtaken(&page).starts_with("<b>2</b> for <b>50%") && page.contains("2 is an empty"));
    assert!(overtaken(&admin.press(&page, "Pause")).contains("paused"));
}

#[test]
fn both_pages_give_a_release_the_same_figure_whenever_a_patch_is_ready() {
    let (app, files) = (TestApp::start(""), versions(3));
    let admin = Visitor::admin(&app);
    let assert_figure = |from: &str, to: &str| {
        let patch = eventually("every patch", || {
            let patches = app.list("patches");
            let is_settled = patches.iter().all(|patch| !patch["size"].is_null());
            patches.into_iter().find(|it| is_settled && it["from"] == from && it["to"] == to)
        });
        for (path, after) in [("/", "\"Latest update\""), (APP, "Update to")] {
            let page = admin.page(path);
            let sizes = between(page.split_once(after).unwrap().1, "title=\"", " bytes");
            assert_eq!(sizes[0], patch["size"].to_string(), "{path}, from {from} to {to}");
        }
    };
    let withdraw = |version| app.admin("DELETE", &format!("/v1/apps/demo/releases/{version}"), b"");
    app.publish_all(&[files[0].clone(), noise(7, 32 << 10), files[1].clone()]);
    assert_figure("1", "3");
    app.put("4", &[&files[1][..], &noise(8, 3000)].concat()).expect(201);
    assert_figure("3", "4");
    withdraw(3).expect(204);
    assert_figure("1", "4");
    app.put("5", &files[0]).expect(201);
    app.put("6", &[&files[0][..], b"6"].concat()).expect(201);
    assert_figure("1", "6");
}

#[test]
fn links_forms_redirects_and_the_cookie_stay_under_a_proxys_prefix() {
    let app = TestApp::start("--workers 0");
    let (admin, prefix) = (Visitor::admin(&app), ("x-forwarded-prefix", "/updates"));
    let welcome = app.request("GET", "/", &[prefix], b"").text();
    assert!(welcome.contains(&format!("{}/updates<", app.address)), "{welcome}");
    app.publish_all(&versions(2));
    for path in ["/", APP, PATCHES, PAIR, "/console/none"] {
        for cookie in [&*admin.cookie, ""] {
            let page = app.request("GET", path, &[prefix, ("cookie", cookie)], b"").text();
            let urls = ["href=\"", "src=\"", "action=\""].map(|start| between(&page, start, "\""));
            let is_inside = |url: &&str| url.starts_with("/updates/") || url.starts_with('#');
            assert!(urls.concat().len() > 4 && urls.concat().iter().all(is_inside), "{urls:?}");
        }
    }
    let reply = sign_in(&app, &app.bearer(), APP, &[prefix]).expect(303);
    assert_eq!(reply.header("location"), format!("/updates{APP}"));
    assert!(reply.header("set-cookie").contains("; Path=/updates/;"));
}
