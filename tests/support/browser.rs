//! Headless Chromium, through its WebDriver.

use std::process::Command;

use fantoccini::{Client, ClientBuilder, Locator};
use hyper_util::client::legacy::connect::HttpConnector;
use serde_json::{Value, json};

use super::nats::{free_port, runtime};
use super::process::{Running, eventually};

pub struct Browser {
    runtime: tokio::runtime::Runtime,
    client: Client,
    driver: (Running, String),
}

impl Browser {
    pub fn open(url: &str) -> Self {
        assert!(
            Command::new("chromedriver").arg("--version").output().is_ok(),
            "chromedriver is missing; tools/test.sh installs it"
        );
        let runtime = runtime();
        let port = free_port();
        let driver = Running::spawn(Command::new("chromedriver").arg(format!("--port={port}")));
        driver.until("started successfully");
        let flags = [
            "--headless",
            "--no-sandbox",
            "--disable-dev-shm-usage",
            "--disable-background-networking",
            "--window-size=1400,900",
        ];
        let wishes = json!({"goog:chromeOptions": {"args": flags}, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let mut builder = ClientBuilder::new(HttpConnector::new());
        let address = format!("http://127.0.0.1:{port}");
        let client = runtime
            .block_on(builder.capabilities(wishes.as_object().unwrap().clone()).connect(&address))
            .unwrap();
        runtime.block_on(client.goto(url)).unwrap();
        Self { runtime, client, driver: (driver, address) }
    }

    pub fn go_to(&self, url: &str) {
        self.runtime.block_on(self.client.goto(url)).unwrap();
    }

    pub fn reload(&self) {
        self.runtime.block_on(self.client.refresh()).unwrap();
    }

    #[track_caller]
    pub fn await_text(&self, selector: &str, text: &str) {
        let mut seen = String::new();
        eventually(&format!("{text:?} in {selector}"), || {
            let now = self.texts(selector).join("\n");
            if std::mem::replace(&mut seen, now) != seen {
                println!("{selector}: {seen:.300}");
            }
            seen.contains(text).then_some(())
        });
    }

    /// Moves the real pointer to this share of an element's width, and does `more` there.
    pub fn point(&self, selector: &str, share: f64, more: &[Value]) {
        let place = self.value(&format!(
            "(r => [r.left + {share} * r.width, r.top + r.height / 2].map(Math.round))(document.querySelector({selector:?}).getBoundingClientRect())"
        ));
        let (x, y) = (&place[0], &place[1]);
        let source = match more {
            [wheel] if wheel["type"] == "scroll" => {
                json!({"type": "wheel", "id": "wheel", "actions": [{"type": "scroll", "x": x, "y": y, "deltaX": 0, "deltaY": wheel["deltaY"]}]})
            }
            _ => {
                let actions = [&[json!({"type": "pointerMove", "x": x, "y": y})], more].concat();
                json!({"type": "pointer", "id": "mouse", "actions": actions})
            }
        };
        assert_eq!(self.command("actions", json!({"actions": [source]})), Value::Null);
    }

    pub fn press(&self, key: &str) {
        let actions = ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key}));
        self.command(
            "actions",
            json!({"actions": [{"type": "key", "id": "keys", "actions": actions}]}),
        );
    }

    pub fn value(&self, expression: &str) -> Value {
        self.runtime.block_on(self.client.execute(&format!("return {expression}"), vec![])).unwrap()
    }

    #[track_caller]
    pub fn wait_until(&self, expression: &str) {
        eventually(expression, || (self.value(expression) == true).then_some(()));
    }

    pub fn texts(&self, selector: &str) -> Vec<String> {
        serde_json::from_value(self.value(&format!(
            "[...document.querySelectorAll({selector:?})].map(e => e.textContent)"
        )))
        .unwrap()
    }

    pub fn click(&self, selector: &str) {
        // The page may be about to show it, or to draw it anew.
        let click = async || self.client.find(Locator::Css(selector)).await?.click().await;
        eventually(selector, || self.runtime.block_on(click()).ok());
    }

    pub fn type_in(&self, selector: &str, text: &str) {
        self.runtime
            .block_on(async {
                self.client.find(Locator::Css(selector)).await?.send_keys(text).await
            })
            .unwrap();
    }

    /// A command of Chromium's own, beyond the standard.
    fn command(&self, route: &str, body: Value) -> Value {
        use hyper_util::rt::TokioExecutor;
        self.runtime.block_on(async {
            let url = format!(
                "{}/session/{}/{route}",
                self.driver.1,
                self.client.session_id().await.unwrap().unwrap()
            );
            let client =
                hyper_util::client::legacy::Client::builder(TokioExecutor::new()).build_http();
            let answer = client
                .request(hyper::Request::post(url).body(body.to_string()).unwrap())
                .await
                .unwrap();
            let bytes = axum::body::to_bytes(axum::body::Body::new(answer.into_body()), usize::MAX)
                .await
                .unwrap();
            serde_json::from_slice::<Value>(&bytes).unwrap()["value"].take()
        })
    }

    /// The console's errors since the last call.
    pub fn errors(&self) -> Vec<Value> {
        serde_json::from_value(self.command("se/log", json!({"type": "browser"}))).unwrap()
    }

    fn emulate(&self, name: &str, params: Value) {
        self.command(
            "goog/cdp/execute",
            json!({"cmd": format!("Emulation.{name}"), "params": params}),
        );
    }

    pub fn set_width(&self, width: u32) {
        let metrics =
            json!({"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": width < 500});
        self.emulate("setDeviceMetricsOverride", metrics);
    }

    pub fn become_phone_in_the_dark(&self) {
        self.set_width(375);
        let features = json!([{"name": "prefers-color-scheme", "value": "dark"}]);
        self.emulate("setEmulatedMedia", json!({"features": features}));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.runtime.block_on(self.client.clone().close());
    }
}
