//! Sessions, and what they open.

use reqwest::redirect::Policy;

use super::visitor::{APP, CHANNELS, PAIR, PATCHES, Visitor, between, secret, sign_in};
use crate::https;
use crate::support::fixtures::versions;
use crate::support::{TestApp, eventually};
use crate::tokens::token;

const CHANGES: [(&str, &str); 2] =
    [(CHANNELS, "action=pause&channel=stable&head=2"), (PATCHES, "from=1&to=2")];

fn published() -> TestApp {
    let app = TestApp::start("--workers 0 --bases 0");
    app.publish_all(&versions(2));
    app
}

#[track_caller]
fn assert_unchanged(app: &TestApp) {
    assert!(app.list("channels")[0]["paused"] == false && app.list("patches").is_empty());
}

#[track_caller]
fn assert_signed_out(visitor: &Visitor) {
    assert!(visitor.get(APP).expect(401).text().contains("name=\"token\""));
    visitor.post(PATCHES, "from=1&to=2").expect(401);
}

#[test]
fn the_cookie_is_kept_from_scripts_and_other_sites() {
    let app = published();
    let cookie = |headers: &[_]| {
        sign_in(&app, &app.bearer(), "/", headers).expect(303).header("set-cookie").to_owned()
    };
    let plain = cookie(&[]);
    assert!(plain.contains("; HttpOnly") && plain.contains("; SameSite=Strict"), "{plain}");
    assert!(!plain.contains("Secure") && !plain.contains(secret(&app.bearer())), "{plain}");
    assert!(cookie(&[("origin", &format!("https://{}", app.address))]).contains("; Secure"));
    assert_eq!(sign_in(&app, "Bearer wrong", "/", &[]).expect(403).header("set-cookie"), "");
}

#[tokio::test]
async fn the_cookie_is_secure_over_tls() {
    let dir = tempfile::tempdir().unwrap();
    let client = https::trusting(&https::issue(dir.path())).redirect(Policy::none());
    let app = https::start(dir.path(), "");
    let request = client.build().unwrap().post(format!("https://{}/console/sign-in", app.address));
    let reply = request.body(format!("token={}", secret(&app.bearer()))).send().await.unwrap();
    assert!(reply.headers()["set-cookie"].to_str().unwrap().contains("; Secure"));
}

#[test]
fn every_page_and_refusal_is_html_under_the_content_security_policy() {
    let app = published();
    let admin = Visitor::admin(&app);
    let pages = ["/", APP, PATCHES, PAIR].map(|path| admin.get(path).expect(200));
    let others = [
        app.get("/").expect(200),
        app.get(APP).expect(401),
        sign_in(&app, "Bearer wrong", "/", &[]).expect(403),
        admin.get("/?limit=many").expect(400),
        admin.get("/console/apps/absent").expect(404),
        admin.get("/console/absent").expect(404),
        admin.get("/console/sign-out").expect(405),
        admin.post(PATCHES, "from=1").expect(400),
        admin.post(PATCHES, "from=1&to=1").expect(422),
    ];
    for reply in pages.iter().chain(&others) {
        let policy = reply.header("content-security-policy");
        assert!(policy.starts_with("default-src 'none'"), "{}", reply.text());
        assert!(policy.contains("frame-ancestors 'none'") && !policy.contains("unsafe"));
        assert!(reply.header("content-type").starts_with("text/html"), "{}", reply.text());
    }
}

#[test]
fn a_form_needs_its_own_sessions_csrf_token_and_origin() {
    let app = published();
    let (admin, other) = (Visitor::admin(&app), Visitor::admin(&app));
    let cookie = ("cookie", &*admin.cookie);
    let elsewhere =
        [("origin", "http://other.test"), ("origin", "null"), ("sec-fetch-site", "cross-site")];
    for (path, fields) in CHANGES.into_iter().chain([("/console/sign-out", "")]) {
        let with = |csrf| format!("csrf={csrf}&{fields}");
        for body in [fields.to_owned(), with(""), with(&other.csrf)] {
            app.request("POST", path, &[cookie], body.as_bytes()).expect(403);
        }
        for site in elsewhere {
            app.request("POST", path, &[cookie, site], with(&admin.csrf).as_bytes()).expect(403);
        }
    }
    for site in elsewhere {
        sign_in(&app, &app.bearer(), "/", &[site]).expect(403);
    }
    assert_unchanged(&app);
    for (path, fields) in CHANGES {
        admin.post(path, fields).expect(303);
    }
}

#[test]
fn the_cookie_alone_does_nothing_on_the_api() {
    let app = published();
    let (admin, other) = (Visitor::admin(&app), Visitor::admin(&app));
    let cookie = ("cookie", &*admin.cookie);
    for (method, path, status) in
        [("GET", "/v1/apps", 200), ("PUT", "/v1/apps/demo/releases/3", 201)]
    {
        let ask = |headers: &[_]| app.request(method, path, headers, b"3");
        ask(&[cookie]).refused(401, "needs a token");
        ask(&[("x-csrf-token", &admin.csrf)]).refused(401, "sign in");
        ask(&[cookie, ("x-csrf-token", &other.csrf)]).refused(403, "this session");
        ask(&[cookie, ("x-csrf-token", &admin.csrf)]).expect(status);
    }
}

#[test]
fn signing_out_or_revoking_the_token_ends_a_session() {
    let app = published();
    let (bearer, revocation) = token(&app, "publish", None);
    let (first, second) = (Visitor::with(&app, &bearer), Visitor::with(&app, &bearer));
    first.press(&first.page(APP), "Sign out");
    assert_signed_out(&first);
    second.page(APP);
    app.admin("DELETE", &revocation, b"").expect(204);
    assert_signed_out(&second);
}

#[test]
fn a_session_outlives_a_restart_but_not_the_admin_token() {
    let mut app = published();
    let Visitor { cookie, csrf, .. } = Visitor::admin(&app);
    app.restart("--workers 0");
    app.request("GET", APP, &[("cookie", &cookie)], b"").expect(200);
    app.restart("--workers 0 --admin-token another-token-of-some-length");
    assert_signed_out(&Visitor { app: &app, cookie, csrf });
}

#[test]
fn a_session_works_and_ends_on_a_replica() {
    let app = published();
    let (here, replica) = (Visitor::admin(&app), app.replica("--workers 0"));
    let there = Visitor { app: &replica, cookie: here.cookie.clone(), csrf: here.csrf.clone() };
    assert!(there.press(&here.page(APP), "Pause").contains("Resume"));
    there.post("/console/sign-out", "").expect(303);
    assert_signed_out(&here);
}

#[test]
fn a_read_token_sees_no_forms_and_cannot_post() {
    let app = published();
    let reader = Visitor::with(&app, &token(&app, "read", None).0);
    for page in ["/", APP, PATCHES, PAIR].map(|path| reader.page(path)) {
        let forms = between(&page, "<form", ">");
        assert!(forms.len() == 1 && forms[0].contains("sign-out"), "{forms:?}");
    }
    for (path, fields) in CHANGES {
        assert!(reader.post(path, fields).expect(403).text().contains("scope"));
    }
    let headers = [("cookie", &*reader.cookie), ("x-csrf-token", &reader.csrf)];
    app.request("PUT", "/v1/apps/demo/releases/3", &headers, b"3").refused(403, "scope");
    assert_unchanged(&app);
}

#[test]
fn a_token_for_one_app_sees_nothing_of_another() {
    let app = published();
    app.admin("PUT", "/v1/apps/mine/releases/1", b"mine").expect(201);
    let stranger = Visitor::with(&app, &token(&app, "admin", Some(&["mine"])).0);
    let (before, admin) = (stranger.page("/"), Visitor::admin(&app));
    assert!(before.contains("/apps/mine") && !before.contains("demo"));

    let totals = || between(&admin.page("/"), "<dl", "</dl>").concat();
    let idle = totals();
    app.get(&app.plan("").options[0].url).expect(200);
    eventually("the download to count", || (totals() != idle).then_some(()));
    assert_eq!(stranger.page("/"), before);
    for path in [APP, PATCHES, PAIR, "/console/apps/absent"] {
        stranger.get(path).expect(403);
    }
    for (path, fields) in CHANGES {
        stranger.post(path, fields).expect(403);
    }
    assert_unchanged(&app);
}

#[test]
fn signing_in_leads_back_to_the_page_but_never_off_the_site() {
    let app = published();
    let after =
        |next| sign_in(&app, &app.bearer(), next, &[]).expect(303).header("location").to_owned();
    assert!(app.get(PAIR).text().contains(&format!("name=\"next\" value=\"{PAIR}\"")));
    assert_eq!(after(PAIR), PAIR);
    for next in
        ["", "//other.test", "https://other.test", "/\\other.test", "/console/apps/\r\nx: y"]
    {
        assert_eq!(after(next), "/", "{next}");
    }
}
