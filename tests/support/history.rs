//! A monitor's history, by its route, by its file and by a subscription.

use std::io::{BufReader, Write};
use std::path::Path;

use rusqlite::Connection;
use serde_json::Value;
use tokio_tungstenite::tungstenite;

use super::command::wavevol;
use super::process::{Running, eventually};
use super::web;

/// Ticks with many jumps.
pub fn market(options: &str) -> String {
    wavevol(&format!("simulate market --rate 0.2 --jumps-per-day 40 --start 2020-01-06 {options}"))
        .text()
}

/// Sends a file's rows, and waits until their events are published.
pub fn feed(monitor: &mut Running, ticks: &str) {
    let before = monitor.metric("ticks_total").unwrap() as usize;
    monitor.type_in(ticks);
    let rows = ticks.lines().filter(|row| !row.starts_with("time")).count();
    monitor.await_metric("ticks_total", before + rows);
    monitor.await_empty_queue("hub");
}

/// Waits until all that is published is stored, and returns the cursor there.
pub fn await_commit(monitor: &Running) -> String {
    eventually("the history", || {
        let page = monitor.json("/v1/history?from=2100-01-01");
        (page["behind"] == false).then(|| page["cursor"].as_str().unwrap().into())
    })
}

/// The events of every page.
pub fn pages(monitor: &Running, query: &str) -> Vec<Value> {
    await_commit(monitor);
    let (mut events, mut after) = (Vec::new(), String::new());
    loop {
        let page = monitor.json(&format!("/v1/history?{query}&after={after}"));
        events.extend(page["events"].as_array().unwrap().iter().cloned());
        let Some(next) = page["next"].as_str() else { return events };
        after = next.into();
    }
}

/// The first column of each row, as text.
pub fn select(file: &Path, query: &str) -> Vec<String> {
    let connection = Connection::open(file).unwrap();
    let mut statement = connection.prepare(query).unwrap();
    let text = |row: &rusqlite::Row| match row.get(0)? {
        rusqlite::types::Value::Text(text) => Ok(text),
        rusqlite::types::Value::Integer(number) => Ok(number.to_string()),
        other => Ok(format!("{other:?}")),
    };
    statement.query_map([], text).unwrap().map(Result::unwrap).collect()
}

/// Every message that answers the request.
pub fn over_tcp(address: &str, request: &Value) -> impl Iterator<Item = Value> + use<> {
    let mut socket = web::connect(address);
    socket.write_all(request.to_string().as_bytes()).unwrap();
    let mut socket = BufReader::new(socket);
    std::iter::from_fn(move || rmp_serde::from_read(&mut socket).ok())
}

pub fn over_websocket(address: &str, query: &str) -> impl Iterator<Item = Value> + use<> {
    let url = format!("ws://{address}/v1/stream{query}");
    let (mut socket, _) = tungstenite::client(url, web::connect(address)).unwrap();
    std::iter::from_fn(move || serde_json::from_slice(&socket.read().ok()?.into_data()).ok())
}

/// The events among the messages, without the cursors that each must have.
pub fn without_cursors(messages: impl Iterator<Item = Value>) -> impl Iterator<Item = Value> {
    messages.filter(|message| message["type"] != "heartbeat").map(|mut event| {
        assert!(event.as_object_mut().unwrap().remove("cursor").is_some(), "{event}");
        event
    })
}
