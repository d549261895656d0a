//! Chromium without a window, driven by its DevTools protocol over a pipe.

use crate::tools::eventually;
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use tempfile::TempDir;
use tsngw_linux::sandbox::tie_to_this_thread;

/// The protocol is on descriptors 3 and 4. As root, Chromium starts only without its sandbox.
const START: &str = r#"[ "$(id -u)" = 0 ] && set -- --no-sandbox
exec chromium "$@" --headless --disable-gpu --disable-quic --no-first-run --no-proxy-server \
    --disable-background-networking --disable-component-update --disable-sync \
    --window-size=1280,900 --user-data-dir="$HOME" --remote-debugging-pipe \
    3<&0 4>&1 </dev/null >/dev/null 2>&1"#;

/// One tab.
pub struct Browser {
    child: Child,
    replies: BufReader<ChildStdout>,
    session: Value,
    calls: u64,
    /// What the browser has reported without being asked.
    events: Vec<Value>,
    _home: TempDir,
}

impl Browser {
    pub fn open(url: &str) -> Self {
        let (home, mut command) = (TempDir::new().unwrap(), Command::new("sh"));
        command.args(["-c", START]).env("HOME", home.path()).env("TMPDIR", home.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = tie_to_this_thread(&mut command).spawn().unwrap();
        let replies = BufReader::new(child.stdout.take().unwrap());
        let mut browser = Self {
            child,
            replies,
            session: Value::Null,
            calls: 0,
            events: Vec::new(),
            _home: home,
        };
        let tab = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attach = json!({ "targetId": tab["targetId"], "flatten": true });
        browser.session = browser.call("Target.attachToTarget", attach)["sessionId"].take();
        for domain in ["Log", "Runtime", "Network"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser.call("Page.navigate", json!({ "url": url }));
        browser
    }

    pub fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut call = json!({ "id": self.calls, "method": method, "params": params });
        if !self.session.is_null() {
            call["sessionId"] = self.session.clone();
        }
        self.child.stdin.as_ref().unwrap().write_all(format!("{call}\0").as_bytes()).unwrap();
        loop {
            let mut bytes = Vec::new();
            self.replies.read_until(0, &mut bytes).unwrap();
            assert_eq!(bytes.pop(), Some(0), "chromium has ended, or is missing; use tests/run");
            let mut message: Value = serde_json::from_slice(&bytes).unwrap();
            if message["id"] == self.calls {
                return message["result"].take();
            }
            self.events.push(message);
        }
    }

    /// The value of a JavaScript expression.
    pub fn evaluate(&mut self, expression: &str) -> Value {
        let call = json!({ "expression": expression, "returnByValue": true });
        self.call("Runtime.evaluate", call)["result"]["value"].take()
    }

    /// Waits until the element that `selector` finds shows these words.
    #[track_caller]
    pub fn await_text(&mut self, selector: &str, words: &str) {
        eventually(&format!("{words:?} in {selector}"), || {
            let text = self.evaluate(&format!("document.querySelector({selector:?})?.innerText"));
            let is_there = text.as_str().is_some_and(|text| text.contains(words));
            if !is_there {
                std::thread::sleep(std::time::Duration::from_millis(100));
            }
            is_there.then_some(())
        });
    }

    fn reported(&self, method: &str) -> impl Iterator<Item = &Value> {
        self.events.iter().filter(move |event| event["method"] == method).map(|e| &e["params"])
    }

    /// Exceptions, failed loads, and what the content security policy has refused.
    pub fn complaints(&self) -> Vec<&Value> {
        let errors = self.reported("Log.entryAdded").filter(|e| e["entry"]["level"] == "error");
        errors.chain(self.reported("Runtime.exceptionThrown")).collect()
    }

    pub fn requested_urls(&self) -> Vec<&str> {
        let requests = self.reported("Network.requestWillBeSent");
        requests.filter_map(|sent| sent["request"]["url"].as_str()).collect()
    }
}

impl Drop for Browser {
    /// Chromium ends with its pipe, and takes its other processes along.
    fn drop(&mut self) {
        drop(self.child.stdin.take());
        let _ = self.child.wait();
    }
}
