//! Headless Chromium, driven through ChromeDriver.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};

use fantoccini::actions::{InputSource, KeyAction, KeyActions};
use fantoccini::elements::Element;
use fantoccini::{Client, ClientBuilder, Locator};
use hyper_util::client::legacy::connect::HttpConnector;
use rustix::process::{Pid, Signal, geteuid, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{PATIENCE, eventually, request};

/// ChromeDriver, in a process group that the browser joins. The group is killed when dropped.
struct Driver(Child);

impl Drop for Driver {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
        let _ = self.0.wait();
    }
}

pub struct Chromium {
    pub client: Client,
    session_url: String,
    _driver: Driver,
    pub home: TempDir,
}

impl Chromium {
    pub async fn start() -> Self {
        let home = tempfile::tempdir().unwrap();
        let log = home.path().join("driver.log");
        let mut command = Command::new("chromedriver");
        command.arg("--port=0").env("HOME", home.path()).env("TMPDIR", home.path());
        command.process_group(0).stdout(File::create(&log).unwrap());
        let driver = Driver(command.spawn().expect("chromedriver on PATH"));
        let url = eventually("ChromeDriver's port", || {
            let log = fs::read_to_string(&log).unwrap();
            let (port, _) = log.split_once("successfully on port ")?.1.split_once('.')?;
            Some(format!("http://127.0.0.1:{port}"))
        });

        let path = std::env::var_os("PATH").unwrap();
        let mut programs = std::env::split_paths(&path).map(|folder| folder.join("chromium"));
        let binary = programs.find(|program| program.is_file()).expect("chromium on PATH");
        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--disable-dev-shm-usage",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        // Chromium does not start as root with its sandbox.
        flags.extend(geteuid().is_root().then_some("--no-sandbox"));
        let capabilities = json!({
            "goog:chromeOptions": {"binary": binary, "args": flags},
            "goog:loggingPrefs": {"browser": "ALL", "performance": "ALL"},
            // An alert then fails the next command.
            "unhandledPromptBehavior": "dismiss and notify",
        });
        let mut builder = ClientBuilder::new(HttpConnector::new());
        builder.capabilities(serde_json::from_value(capabilities).unwrap());
        let client = builder.connect(&url).await.unwrap();
        let session_url = format!("{url}/session/{}", client.session_id().await.unwrap().unwrap());
        Self { client, session_url, _driver: driver, home }
    }

    /// Waits for an element.
    pub async fn find(&self, css: &str) -> Element {
        let found = self.client.wait().at_most(PATIENCE).for_element(Locator::Css(css)).await;
        found.unwrap_or_else(|why| panic!("{css}: {why}"))
    }

    /// Waits for the element with this id to show `text`.
    pub async fn wait_for_text(&self, id: &str, text: &str) {
        let path = format!("//*[@id='{id}'][contains(., '{text}')]");
        let found = self.client.wait().at_most(PATIENCE).for_element(Locator::XPath(&path)).await;
        if let Err(why) = found {
            panic!("{path}: {why}\n{}", self.run("return document.body.innerText").await);
        }
    }

    pub async fn click(&self, css: &str) {
        self.find(css).await.click().await.unwrap();
    }

    pub async fn fill(&self, css: &str, text: &str) {
        let field = self.find(css).await;
        field.clear().await.unwrap();
        field.send_keys(text).await.unwrap();
    }

    /// Presses each key in turn, wherever the focus is.
    pub async fn press(&self, keys: &str) {
        let strokes =
            keys.chars().flat_map(|value| [KeyAction::Down { value }, KeyAction::Up { value }]);
        let actions = strokes.fold(KeyActions::new("keyboard".into()), InputSource::then);
        self.client.perform_actions(actions).await.unwrap();
    }

    pub async fn run(&self, script: &str) -> Value {
        self.client.execute(script, vec![]).await.unwrap()
    }

    /// A headless window cannot be made as narrow as a phone, so its screen is emulated.
    pub fn set_width(&self, width: u32) {
        let params =
            json!({"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": false});
        let command = json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": params});
        self.extension("goog/cdp/execute", command);
    }

    /// The console's warnings and errors since the last call. They include violations of the CSP.
    pub fn complaints(&self) -> Vec<String> {
        let entries = self.log("browser").into_iter();
        let grave =
            entries.filter(|entry| entry["level"] == "SEVERE" || entry["level"] == "WARNING");
        grave.map(|entry| entry["message"].as_str().unwrap().to_owned()).collect()
    }

    /// The URLs that pages from the network have asked for since the last call.
    pub fn requests(&self) -> Vec<String> {
        let url = |entry: Value| {
            let event: Value = serde_json::from_str(entry["message"].as_str()?).ok()?;
            let params = &event["message"]["params"];
            params["documentURL"].as_str().filter(|page| page.starts_with("http"))?;
            Some(params["request"]["url"].as_str()?.to_owned())
        };
        self.log("performance").into_iter().filter_map(url).collect()
    }

    fn log(&self, kind: &str) -> Vec<Value> {
        serde_json::from_value(self.extension("se/log", json!({"type": kind}))).unwrap()
    }

    /// One of ChromeDriver's additions to WebDriver.
    fn extension(&self, path: &str, body: Value) -> Value {
        let url = format!("{}/{path}", self.session_url);
        request("POST", &url, &[], body.to_string().as_bytes()).expect(200).json()["value"].take()
    }
}
