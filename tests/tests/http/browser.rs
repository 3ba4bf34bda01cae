//! Headless Chromium, driven over WebDriver. `chromedriver` must be on the PATH.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::server::{Client, Running, eventually};

pub const ENTER: &str = "\u{e007}";
pub const TAB: &str = "\u{e004}";
pub const END: &str = "\u{e010}";
pub const HOME: &str = "\u{e011}";
pub const UP: &str = "\u{e013}";
pub const DOWN: &str = "\u{e015}";

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
    --disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server --window-size=1280,900";

pub struct Browser {
    session: Client,
    _driver: Running,
}

impl Browser {
    pub fn start() -> Self {
        let driver = Command::new("chromedriver").arg("--port=0").stdout(Stdio::piped()).spawn();
        let mut driver =
            Running(driver.map_err(|error| format!("`scripts/test` installs chromedriver: {error}")).unwrap());
        let mut lines = BufReader::new(driver.0.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        let port = lines.find_map(|line| Some(line.split_once("successfully on port ")?.1.replace('.', ""))).unwrap();
        let url = format!("http://127.0.0.1:{port}/session");

        // Chromium refuses to run its sandbox as root.
        let is_root = Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n");
        let flags: Vec<&str> = FLAGS.split_whitespace().chain(is_root.then_some("--no-sandbox")).collect();
        let wanted =
            json!({ "goog:chromeOptions": { "args": flags }, "unhandledPromptBehavior": "dismiss and notify" });
        let session = Client::new(&url).post("", &[], &json!({ "capabilities": { "alwaysMatch": wanted } })).ok();
        let id = session["value"]["sessionId"].as_str().unwrap();
        Self { session: Client::new(&format!("{url}/{id}")), _driver: driver }
    }

    /// An alert on the page fails this.
    #[track_caller]
    fn call(&self, path: &str, body: Value) -> Value {
        self.session.post(path, &[], &body).ok()["value"].take()
    }

    pub fn go(&self, url: &str) {
        self.call("/url", json!({ "url": url }));
    }

    pub fn reload(&self) {
        self.call("/refresh", json!({}));
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.call("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// Waits until an element that the selector matches shows this text, white space aside, and gives its reference.
    #[track_caller]
    pub fn see(&self, selector: &str, text: &str) -> String {
        let script = format!(
            "[...document.querySelectorAll({})].find(it => it.innerText.replace(/\\s+/g, ' ').includes({})) \
             ?? document.body.innerText",
            json!(selector),
            json!(text)
        );
        eventually(|| {
            let found = self.evaluate(&script);
            let reference = found.as_object().and_then(|element| element.values().next()?.as_str());
            reference.map(str::to_owned).ok_or(format!("no `{selector}` shows `{text}` in {found}"))
        })
    }

    #[track_caller]
    pub fn click(&self, selector: &str, text: &str) {
        self.call(&format!("/element/{}/click", self.see(selector, text)), json!({}));
    }

    #[track_caller]
    pub fn type_in(&self, selector: &str, keys: &str) {
        self.call(&format!("/element/{}/value", self.see(selector, "")), json!({ "text": keys }));
    }

    /// Presses keys wherever the focus is.
    pub fn press(&self, keys: &str) {
        let strokes =
            keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key })));
        let keyboard = json!({ "type": "key", "id": "keyboard", "actions": strokes.collect::<Value>() });
        self.call("/actions", json!({ "actions": [keyboard] }));
    }

    /// Uncaught errors, and whatever the page's policy had to block.
    pub fn complaints(&self) -> Vec<Value> {
        let log = self.call("/se/log", json!({ "type": "browser" }));
        log.as_array().unwrap().iter().filter(|entry| entry["source"] != "network").cloned().collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _it_may_have_crashed = self.session.open("DELETE ", &[], b"");
    }
}
