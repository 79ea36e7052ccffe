//! A release engineer's visit, in a real browser.

use fantoccini::key::Key;
use serde_json::json;

use super::chromium::Chromium;
use super::visitor::secret;
use crate::support::fixtures::{archive, noise};
use crate::support::{Nginx, TestApp};

const MARKUP: &str = "<script>alert(1)</script>";

fn release(version: u64) -> Vec<u8> {
    let changed = [noise(1, 20 << 10), noise(10 + version, 2 << 10)].concat();
    archive(&[("same.bin", &noise(2, 200 << 10)), (MARKUP, &changed)])
}

async fn sign_in_and_name_the_app(browser: &Chromium, app: &TestApp) {
    browser.fill("[name=token]", &format!("{}{}", secret(&app.bearer()), Key::Enter)).await;
    browser.fill("#upload [name=app]", "demo").await;
}

async fn upload(browser: &Chromium, version: &str, bytes: &[u8]) {
    let file = browser.home.path().join("release.zip");
    std::fs::write(&file, bytes).unwrap();
    browser.fill("#upload [name=file]", file.to_str().unwrap()).await;
    browser.fill("#upload [name=version]", version).await;
    // The session's storage outlives the page.
    let watch = "const bar = document.querySelector('#upload progress');
        sessionStorage.clear();
        new MutationObserver(() => { if (!bar.hidden) sessionStorage.progress = bar.position; })
            .observe(bar, { attributes: true });";
    browser.run(watch).await;
    browser.click("#upload button").await;
}

async fn publish(browser: &Chromium, version: u64) {
    upload(browser, &format!("{version}.0"), &release(version)).await;
    browser.wait_for_text("releases", &format!("{version}.0")).await;
    assert_eq!(browser.run("return sessionStorage.progress").await, "1");
}

async fn watch_the_patch_appear(browser: &Chromium, app: &TestApp) {
    browser.wait_for_text("releases", "queued").await;
    browser.run("window.notReloaded = true").await;
    let _worker = app.worker("");
    browser.find("#releases a.chip .size").await;
    assert_eq!(browser.run("return window.notReloaded").await, true);
    let size = browser.find("#releases a.chip .size").await.attr("title").await.unwrap();
    assert_eq!(size.unwrap(), format!("{} bytes", app.patch_in("ready")["size"]));
}

async fn open_the_breakdown(browser: &Chromium) {
    browser.click("#releases a.chip").await;
    browser.click("#formats a[href$='#breakdown']").await;
    let parts = browser.find("#breakdown:target #parts").await.text().await.unwrap();
    assert!(parts.contains(MARKUP), "{parts}");
    let scripts = browser.run("return [...document.scripts].map(it => it.getAttribute('src'))");
    assert_eq!(scripts.await, json!(["/console/console.js"]));
    assert!(browser.client.get_alert_text().await.unwrap_err().is_no_such_alert());
}

async fn change_the_rollout_by_keyboard(browser: &Chromium, app: &TestApp) {
    let arrived = "return document.activeElement.matches('#channel-stable [name=rollout_percent]')";
    let mut tabs = 0;
    while browser.run(arrived).await == false {
        assert!(tabs < 50, "Tab does not reach the rollout");
        browser.press(&Key::Tab).await;
        tabs += 1;
    }
    // Tabbing into a field selects its text.
    browser.press(&format!("25{}", Key::Enter)).await;
    browser.wait_for_text("channel-stable", "25%").await;
    let channel = app.admin("GET", "/v1/apps/demo/channels/stable", b"").expect(200).json();
    assert_eq!(channel["rollout_percent"], 25);
}

async fn assert_fits(browser: &Chromium) {
    let measure = "const page = document.documentElement;
        document.querySelectorAll('details').forEach(it => it.open = true);
        return [innerWidth, page.scrollWidth - page.clientWidth]";
    let url = browser.client.current_url().await.unwrap();
    assert_eq!(browser.run(measure).await, json!([360, 0]), "{url} scrolls sideways");
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn two_releases_are_uploaded_explained_and_rolled_out_in_a_browser() {
    let app = &TestApp::start("--workers 0");
    let browser = &Chromium::start().await;
    let origin = format!("http://{}/", app.address);
    let open = async |path: &str| browser.client.goto(&format!("{origin}{path}")).await.unwrap();

    browser.set_width(360);
    open("").await;
    assert_fits(browser).await;
    sign_in_and_name_the_app(browser, app).await;
    assert_fits(browser).await;

    browser.set_width(1200);
    publish(browser, 1).await;
    publish(browser, 2).await;
    watch_the_patch_appear(browser, app).await;
    open("console/apps/demo").await;
    open_the_breakdown(browser).await;
    open("console/apps/demo").await;
    change_the_rollout_by_keyboard(browser, app).await;

    browser.set_width(360);
    for path in ["", "console/apps/demo/patches", "console/apps/demo/pairs/1.0/2.0"] {
        open(path).await;
        assert_fits(browser).await;
    }
    open("console/apps/demo").await;
    assert_fits(browser).await;
    assert_eq!(browser.complaints(), [""; 0]);

    let reason = app.put("2.0", &release(3)).expect(409).json();
    upload(browser, "2.0", &release(3)).await;
    let shown = browser.find("#upload output.refusal").await.text().await.unwrap();
    assert_eq!(shown, reason["detail"]);
    assert_fits(browser).await;
    // Chromium logs every response with an error status.
    let complaints = browser.complaints();
    assert!(complaints.iter().all(|it| it.contains("status of 409")), "{complaints:?}");

    let requests = browser.requests();
    assert!(requests.contains(&format!("{origin}console/console.css")), "{requests:?}");
    let is_foreign = |url: &&String| !url.starts_with(&origin) && !url.starts_with("data:");
    assert_eq!(requests.iter().find(is_foreign), None);
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_zip_is_released_as_a_folder_in_a_browser() {
    let app = &TestApp::start("--workers 0");
    let browser = &Chromium::start().await;
    browser.client.goto(&format!("http://{}/", app.address)).await.unwrap();
    sign_in_and_name_the_app(browser, app).await;
    browser.click("#upload [name=folder]").await;
    upload(browser, "1.0", &archive(&[("bin/run", b"text")])).await;
    browser.wait_for_text("releases", "folder").await;
    let listed = app.admin("GET", "/v1/apps/demo/releases", b"").expect(200).json();
    assert_eq!(listed["items"][0]["content"], "folder");
}

#[tokio::test]
#[ignore = "needs chromium, chromedriver and nginx"]
async fn behind_nginx_the_browser_keeps_the_prefix_and_learns_of_an_upload_whose_answer_is_lost() {
    let app = &TestApp::start("--workers 0");
    // No head fits the buffer. A short timeout could strike before the server knows of the upload.
    let lose_answers = "location /updates/v1/apps/demo/releases/ {
            proxy_pass http://patchway/v1/apps/demo/releases/;
            proxy_buffer_size 64;
        }
        location /updates/ {";
    let nginx = Nginx::start(app, &[("location /updates/ {", lose_answers)]);
    let browser = &Chromium::start().await;
    browser.client.goto(&nginx.base).await.unwrap();
    sign_in_and_name_the_app(browser, app).await;
    publish(browser, 1).await;
    change_the_rollout_by_keyboard(browser, app).await;

    let requests = browser.requests();
    assert!(requests.iter().any(|url| url.contains("/uploads/")), "{requests:?}");
    let is_outside = |url: &&String| !url.starts_with(&nginx.base) && !url.starts_with("data:");
    assert_eq!(requests.iter().find(is_outside), None);
}
