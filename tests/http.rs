//! Just enough HTTP to show what is on the wire.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use crate::host::{Host, text};

pub(crate) struct Answer {
    pub(crate) status: u16,
    head: String,
    pub(crate) body: String,
}

impl Answer {
    pub(crate) fn header(&self, name: &str) -> &str {
        self.head
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
            .unwrap_or_default()
    }
}

/// The `HOST:PORT` of the console, on loopback.
pub(crate) fn console_address(host: &Host) -> String {
    let url = host.json("status")["console"].as_str().unwrap().to_owned();
    format!("127.0.0.1:{}", url.rsplit(':').next().unwrap())
}

/// With a `form` it is a post. `headers` are whole lines, and `host` among them.
pub(crate) fn exchange(
    mut stream: impl Read + Write,
    path: &str,
    headers: &[&str],
    form: Option<&str>,
) -> Answer {
    let (method, body) = form.map_or(("GET", ""), |form| ("POST", form));
    let request = format!(
        "{method} {path} HTTP/1.0\r\n{}\r\ncontent-length: {}\r\n\r\n{body}",
        headers.join("\r\n"),
        body.len()
    );
    stream.write_all(request.as_bytes()).unwrap();
    let mut bytes = Vec::new();
    let _ = stream.read_to_end(&mut bytes);
    let whole = text(&bytes);
    let (head, body) = whole.split_once("\r\n\r\n").unwrap_or_default();
    Answer {
        status: head.get(9..12).and_then(|it| it.parse().ok()).unwrap_or(0),
        head: head.into(),
        body: body.into(),
    }
}

pub(crate) fn get(address: &str, path: &str) -> Answer {
    exchange(TcpStream::connect(address).unwrap(), path, &[&format!("host: {address}")], None)
}
