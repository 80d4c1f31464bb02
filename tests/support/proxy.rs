//! Proxies between a client and a monitor.

use std::io::{BufRead, BufReader, Read, Write, copy};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::spawn;
use std::time::Duration;

/// Serves each connection on a thread, and returns the address.
fn listen(serve: impl Fn(usize, TcpStream) -> Option<()> + Send + Sync + 'static) -> String {
    let (listener, serve) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(serve));
    let address = listener.local_addr().unwrap().to_string();
    spawn(move || {
        for (number, client) in listener.incoming().flatten().enumerate() {
            let serve = serve.clone();
            spawn(move || serve(number, client));
        }
    });
    address
}

/// Passes on at most `budget` bytes of the answer, and returns how many it did.
fn relay(
    mut from_client: impl Read + Send + 'static,
    mut client: TcpStream,
    server: TcpStream,
    budget: u64,
) -> Option<u64> {
    let mut to_server = server.try_clone().ok()?;
    spawn(move || {
        copy(&mut from_client, &mut to_server).and_then(|_| to_server.shutdown(Shutdown::Write))
    });
    let passed = copy(&mut (&server).take(budget), &mut client);
    [client, server].iter().for_each(|socket| _ = socket.shutdown(Shutdown::Both));
    passed.ok()
}

/// Cuts each connection after 2 to 20 kB, mostly within a message. With a count of the cuts.
pub fn cutting(target: &str) -> (String, Arc<AtomicUsize>) {
    let (target, cuts) = (target.to_owned(), Arc::new(AtomicUsize::new(0)));
    let counted = cuts.clone();
    let address = listen(move |number, client| {
        let budget = fastrand::Rng::with_seed(number as u64).u64(2000..20_000);
        let passed =
            relay(client.try_clone().ok()?, client, TcpStream::connect(&target).ok()?, budget)?;
        counted.fetch_add((passed == budget).into(), Ordering::Relaxed);
        None
    });
    (address, cuts)
}

/// Serves the monitor under `prefix`, and nothing elsewhere.
pub fn under_prefix(target: &str, prefix: &'static str, passes_websockets: bool) -> String {
    let target = target.to_owned();
    listen(move |_, mut client| {
        let mut request = BufReader::new(client.try_clone().ok()?);
        let lines = request.by_ref().lines().map_while(Result::ok);
        let mut head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let Some(rest) = head.first()?.strip_prefix("GET ")?.strip_prefix(prefix) else {
            return client.write_all(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n").ok();
        };
        head[0] = format!("GET {rest}");
        if !passes_websockets || !head.iter().any(|line| line.starts_with("Upgrade:")) {
            head.retain(|line| !line.starts_with("Connection:") && !line.starts_with("Upgrade:"));
            head.push("Connection: close".into());
        }
        let mut server = TcpStream::connect(&target).ok()?;
        server.write_all((head.join("\r\n") + "\r\n\r\n").as_bytes()).ok()?;
        relay(request, client, server, u64::MAX).map(drop)
    })
}

/// Tunnels every `CONNECT` that has the login `user:pass` to `target`. With the hosts that were asked for.
pub fn tunnelling(target: &str) -> (String, Arc<Mutex<Vec<String>>>) {
    let (target, asked) = (target.to_owned(), Arc::new(Mutex::new(Vec::new())));
    let noted = asked.clone();
    let address = listen(move |_, mut client| {
        let mut request = BufReader::new(client.try_clone().ok()?);
        let lines = request.by_ref().lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        noted
            .lock()
            .unwrap()
            .push(head.first()?.strip_prefix("CONNECT ")?.split(' ').next()?.into());
        if !head.contains(&"Proxy-Authorization: Basic dXNlcjpwYXNz".into()) {
            return client.write_all(b"HTTP/1.1 407 Proxy Authentication Required\r\n\r\n").ok();
        }
        let mut server = TcpStream::connect(&target).ok()?;
        // What a server says first goes in one piece with the proxy's answer.
        let mut greeting = [0; 1000];
        server.set_read_timeout(Some(Duration::from_millis(200))).ok()?;
        let length = server.read(&mut greeting).unwrap_or(0);
        server.set_read_timeout(None).ok()?;
        client.write_all(&[b"HTTP/1.1 200 OK\r\n\r\n", &greeting[..length]].concat()).ok()?;
        relay(request, client, server, u64::MAX).map(drop)
    });
    (address, asked)
}
