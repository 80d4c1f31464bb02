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
        self.runtime
            .block_on(async { self.client.find(Locator::Css(selector)).await?.click().await })
            .unwrap();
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

    pub fn become_phone_in_the_dark(&self) {
        let emulate = |name: &str, params| {
            self.command(
                "goog/cdp/execute",
                json!({"cmd": format!("Emulation.{name}"), "params": params}),
            )
        };
        emulate(
            "setDeviceMetricsOverride",
            json!({"width": 375, "height": 740, "deviceScaleFactor": 2, "mobile": true}),
        );
        emulate(
            "setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": "dark"}]}),
        );
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.runtime.block_on(self.client.clone().close());
    }
}
