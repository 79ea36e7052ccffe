//! A server that gives a fixed list of raw answers, one per connection, and records the requests.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use patchway_client::Client;

#[derive(Clone)]
pub struct Request {
    pub head: String,
    pub body: Vec<u8>,
}

impl Request {
    pub fn target(&self) -> &str {
        self.head.split(' ').nth(1).unwrap()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let mut fields = self.head.lines().filter_map(|line| line.split_once(": "));
        fields.find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }
}

pub struct Mock {
    pub client: Client,
    pub url: String,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Mock {
    /// Requests beyond the script get a 404.
    pub fn start(script: impl Into<Vec<Vec<u8>>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let requests = Arc::new(Mutex::new(Vec::new()));
        let (log, mut script) = (requests.clone(), script.into().into_iter());
        std::thread::spawn(move || {
            for stream in listener.incoming() {
                let mut stream = BufReader::new(stream.unwrap());
                let answer = script.next().unwrap_or_else(|| answer(404, "", b""));
                let mut request = Request { head: String::new(), body: Vec::new() };
                while stream.read_line(&mut request.head).unwrap() > 2 {}
                if request.header("expect").is_some() && answer.starts_with(b"HTTP/1.1 2") {
                    stream.get_mut().write_all(b"HTTP/1.1 100 Continue\r\n\r\n").unwrap();
                }
                if let Some(length) =
                    request.header("content-length").filter(|_| answer.starts_with(b"HTTP/1.1 2"))
                {
                    let length = length.parse().unwrap();
                    stream.by_ref().take(length).read_to_end(&mut request.body).unwrap();
                }
                log.lock().unwrap().push(request);
                // A client may rightly hang up on an answer.
                let _ = stream.get_mut().write_all(&answer);
            }
        });
        Self { client: Client::new(url.parse().unwrap()), url, requests }
    }

    pub fn with_patience(self, patience: Duration) -> Self {
        Self { client: self.client.with_patience(patience), ..self }
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }
}

/// A whole answer. Each of `headers` ends in CRLF.
pub fn answer(status: u16, headers: &str, body: &[u8]) -> Vec<u8> {
    let length = body.len();
    let head = format!("HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: {length}\r\n");
    [head.as_bytes(), headers.as_bytes(), b"\r\n", body].concat()
}

pub fn ok(body: &[u8]) -> Vec<u8> {
    answer(200, "etag: \"tag\"\r\n", body)
}

pub fn json(status: u16, value: &impl serde::Serialize) -> Vec<u8> {
    answer(status, "", &serde_json::to_vec(value).unwrap())
}

/// An answer whose connection breaks after `sent` bytes of `blob`.
pub fn cut(blob: &[u8], sent: usize) -> Vec<u8> {
    let mut whole = ok(blob);
    whole.truncate(whole.len() - blob.len() + sent);
    whole
}

pub fn rest(blob: &[u8], start: usize) -> Vec<u8> {
    let range = format!("content-range: bytes {start}-{}/{}\r\n", blob.len() - 1, blob.len());
    answer(206, &range, &blob[start..])
}
