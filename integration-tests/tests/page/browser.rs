//! Headless Chromium, driven through ChromeDriver. Both are found on `PATH`.

use serde_json::{Value, json};
use ureq::Agent;

use crate::support::{PATIENCE, Running, Workspace, wait_for, wait_until};

pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";
pub const HOME: &str = "\u{e011}";
const CONTROL: &str = "\u{e009}";

const FLAGS: [&str; 9] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1200,900",
];

/// Closed when this is dropped. It downloads into `downloads` in the workspace.
pub struct Browser {
    session: String,
    agent: Agent,
    _driver: Running,
}

impl Browser {
    #[track_caller]
    pub fn open(here: &Workspace, url: &str) -> Self {
        let driver = here.program("chromedriver").arg("--port=0").spawn();
        let port = wait_for("ChromeDriver's port", || {
            let said = driver.stdout();
            Some(said.split_once("successfully on port ")?.1.split_once('.')?.0.to_owned())
        });
        let path = std::env::var_os("PATH").unwrap();
        let binary = std::env::split_paths(&path)
            .map(|folder| folder.join("chromium"))
            .find(|program| program.is_file())
            .expect("chromium is not on PATH");
        let mut flags = Vec::from(FLAGS.map(String::from));
        flags.push(format!("--user-data-dir={}", here.path("profile").display()));
        if rustix::process::geteuid().is_root() {
            flags.push("--no-sandbox".into());
        }
        let config = Agent::config_builder().http_status_as_error(false).proxy(None);
        let mut browser = Self {
            session: format!("http://127.0.0.1:{port}/session"),
            agent: config.timeout_global(Some(PATIENCE)).build().new_agent(),
            _driver: driver,
        };
        let prefs = json!({ "download.default_directory": here.path("downloads") });
        let wanted = json!({
            "goog:chromeOptions": { "binary": binary, "args": flags, "prefs": prefs },
            "goog:loggingPrefs": { "browser": "WARNING" },
        });
        let session = browser.send("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser.go(url);
        browser
    }

    #[track_caller]
    fn send(&self, command: &str, body: Value) -> Value {
        let mut reply =
            self.agent.post(format!("{}{command}", self.session)).send_json(body).unwrap();
        let mut answer: Value = reply.body_mut().read_json().unwrap();
        assert!(reply.status() == 200, "{command} failed: {answer}");
        answer["value"].take()
    }

    #[track_caller]
    pub fn go(&self, url: &str) {
        self.send("/url", json!({ "url": url }));
    }

    /// The value of a JavaScript expression, once it has settled.
    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.send("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// The visible text of each element that a selector finds.
    #[track_caller]
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let all = format!("[...document.querySelectorAll({})]", json!(selector));
        serde_json::from_value(self.evaluate(&format!("{all}.map(e => e.innerText)"))).unwrap()
    }

    #[track_caller]
    pub fn sees(&self, selector: &str, text: &str) {
        wait_until(&format!("{text:?} in {selector}"), || {
            self.texts(selector).iter().any(|each| each.contains(text))
        });
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.sees(selector, "");
        let found = self.send("/element", json!({ "using": "css selector", "value": selector }));
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.send(&format!("/element/{id}/click"), json!({}));
    }

    /// Types wherever the focus is.
    #[track_caller]
    pub fn press(&self, keys: &str) {
        let strokes = keys.chars().flat_map(|key| [("keyDown", key.into()), ("keyUp", key.into())]);
        self.act(strokes);
    }

    #[track_caller]
    pub fn press_with_control(&self, key: &str) {
        let strokes = [("keyDown", CONTROL), ("keyDown", key), ("keyUp", key), ("keyUp", CONTROL)];
        self.act(strokes.into_iter().map(|(kind, key)| (kind, key.into())));
    }

    #[track_caller]
    fn act(&self, strokes: impl Iterator<Item = (&'static str, String)>) {
        let actions =
            Vec::from_iter(strokes.map(|(kind, key)| json!({ "type": kind, "value": key })));
        let keyboard = json!({ "type": "key", "id": "keyboard", "actions": actions });
        self.send("/actions", json!({ "actions": [keyboard] }));
    }

    /// Presses Tab until the focus is on an element that the selector finds.
    #[track_caller]
    pub fn tab_to(&self, selector: &str) {
        self.sees(selector, "");
        let is_reached = (0..40).any(|_| {
            self.press(TAB);
            self.has_focus(selector)
        });
        assert!(is_reached, "Tab never reaches {selector}");
    }

    #[track_caller]
    pub fn has_focus(&self, selector: &str) -> bool {
        self.evaluate(&format!("document.activeElement.matches({})", json!(selector))) == true
    }

    /// A command of the DevTools protocol.
    #[track_caller]
    pub fn emulate(&self, command: &str, parameters: Value) {
        let command = json!({ "cmd": format!("Emulation.{command}"), "params": parameters });
        self.send("/goog/cdp/execute", command);
    }

    /// Asserts that no script failed, that the policy refused nothing and that every request
    /// succeeded, since this was last asked.
    #[track_caller]
    pub fn has_no_complaint(&self) {
        assert_eq!(self.send("/se/log", json!({ "type": "browser" })), json!([]));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let script = json!({ "script": "return document.body.innerText", "args": [] });
            let reply = self.agent.post(format!("{}/execute/sync", self.session)).send_json(script);
            let text = reply.and_then(|mut reply| reply.body_mut().read_to_string());
            eprintln!("--- the page\n{:.3000}", text.unwrap_or_default());
        }
        // Killing the driver alone would leave Chromium running.
        let _ = self.agent.delete(&self.session).call();
    }
}
