//! A real NATS server.

use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tokio_stream::StreamExt;

use super::command::Scratch;
use super::process::{Running, TIMEOUT};

pub fn free_port() -> u16 {
    // Below the range from which the system hands ports out, so that a restart finds it free.
    let ports = std::iter::repeat_with(|| fastrand::u16(15_000..30_000));
    { ports }.find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}

pub struct Nats {
    port: u16,
    options: String,
    folder: Scratch,
    server: Option<Running>,
}

impl Nats {
    pub fn start(options: &str) -> Self {
        Self::start_in(Scratch::new(), options)
    }

    /// With this text as its config file.
    pub fn configured(config: &str) -> Self {
        let folder = Scratch::new();
        let options = format!("-c {}", folder.write("nats.conf", config).display());
        Self::start_in(folder, &options)
    }

    /// With the streams of an archived store.
    pub fn restored(archive: &Path) -> Self {
        Self::start_in(Scratch::unpacked(archive), "")
    }

    fn start_in(folder: Scratch, options: &str) -> Self {
        let mut nats = Self { port: free_port(), options: options.into(), folder, server: None };
        nats.resume();
        nats
    }

    /// Three servers that make one JetStream cluster.
    pub fn trio() -> [Self; 3] {
        let ports = [(); 3].map(|()| free_port());
        let routes = ports.map(|port| format!("nats://127.0.0.1:{port}")).join(",");
        ports.map(|port| Self::start(&format!("--name n{port} --cluster_name test --cluster nats://127.0.0.1:{port} --routes {routes}")))
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    pub fn kill(&mut self) {
        self.server = None;
    }

    pub fn resume(&mut self) {
        let found = ["nats-server", "/usr/sbin/nats-server"]
            .into_iter()
            .find(|program| Command::new(program).arg("-v").output().is_ok());
        let mut command =
            Command::new(found.expect("nats-server is missing; tools/test.sh installs it"));
        command
            .args(format!("-a 127.0.0.1 -p {} -js {}", self.port, self.options).split_whitespace());
        self.server
            .insert(Running::spawn(command.arg("-sd").arg(self.folder.path(""))))
            .logged("Server is ready");
    }
}

pub fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

/// Messages with their subjects, from the moment that this returns.
pub fn over_nats(url: &str) -> impl Iterator<Item = (String, Value)> + use<> {
    let runtime = runtime();
    let client = runtime.block_on(async_nats::connect(url)).unwrap();
    let mut messages = runtime.block_on(client.subscribe("wavevol.events.>")).unwrap();
    // The server's refusal of a request shows that it has seen the subscription too.
    assert!(runtime.block_on(client.request("nobody", "".into())).is_err());
    std::iter::from_fn(move || {
        let message = runtime
            .block_on(async { tokio::time::timeout(TIMEOUT, messages.next()).await })
            .ok()??;
        Some((message.subject.to_string(), rmp_serde::from_slice(&message.payload).unwrap()))
    })
}
