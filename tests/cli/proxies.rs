//! Proxies. The server is called `127.1`, which is loopback in a spelling that is not exempt.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use crate::images::serve;
use crate::sandbox::Sandbox;
use crate::server::Server;

/// Reads what a client asks of a proxy, and answers it. Returns that, and the bytes to pass on.
type Handshake = fn(&mut BufReader<TcpStream>) -> (String, Vec<u8>);

/// A proxy that leads to `server` whatever it is asked. Returns its address, and what it was asked.
fn proxy(server: &Server, handshake: Handshake) -> (String, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, target) = (listener.local_addr().unwrap(), server.address().to_owned());
    let (log, asked) = mpsc::channel();
    thread::spawn(move || {
        for client in listener.incoming() {
            let mut client = BufReader::new(client.unwrap());
            let (request, first) = handshake(&mut client);
            let _ = log.send(request);
            let mut upstream = TcpStream::connect(&target).unwrap();
            let mut back = (upstream.try_clone().unwrap(), client.get_ref().try_clone().unwrap());
            thread::spawn(move || io::copy(&mut back.0, &mut back.1));
            thread::spawn(move || {
                let _ = io::copy(&mut first.chain(client), &mut upstream);
                upstream.shutdown(Shutdown::Both)
            });
        }
    });
    (address.to_string(), asked)
}

fn http(client: &mut BufReader<TcpStream>) -> (String, Vec<u8>) {
    let mut head = String::new();
    while client.read_line(&mut head).unwrap() > 2 {}
    if head.starts_with("CONNECT") {
        client.get_mut().write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
        return (head, Vec::new());
    }
    (head.clone(), head.into())
}

fn socks(client: &mut BufReader<TcpStream>) -> (String, Vec<u8>) {
    let mut exchange = |answer: fn(u8) -> &'static [u8]| {
        let message = client.fill_buf().unwrap().to_vec();
        client.consume(message.len());
        client.get_mut().write_all(answer(message[0])).unwrap();
        message
    };
    let mut request =
        exchange(|version| if version == 4 { b"\0\x5a\0\0\0\0\0\0" } else { b"\x05\0" });
    if request[0] == 5 {
        request = exchange(|_| b"\x05\0\0\x01\0\0\0\0\0\0");
    }
    (String::from_utf8_lossy(&request).into(), Vec::new())
}

#[track_caller]
fn succeeds_with(sandbox: &Sandbox, arguments: &str, variables: &[(&str, &str)]) {
    let output = sandbox.command(arguments).envs(variables.iter().copied()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

fn disguised(text: &str) -> String {
    text.replace("127.0.0.1", "127.1")
}

#[test]
fn plain_http_is_forwarded_with_the_proxys_credentials() {
    let sandbox = Sandbox::new();
    let server = Server::with(&sandbox, &["--admin-token", "the-token"]);
    let (address, asked) = proxy(&server, http);
    let variables =
        [("http_proxy", &*format!("me:p%40ss@{address}")), ("PATCHWAY_TOKEN", "the-token")];
    for arguments in ["publish app 1 new", "update app old"] {
        succeeds_with(&sandbox, &format!("{arguments} {}", disguised(&server.flag)), &variables);
    }
    assert!(sandbox.read("old") == sandbox.read("new"));
    let asked: Vec<_> = asked.try_iter().collect();
    assert!(asked.iter().any(|head| head.contains("/v1/blobs/")), "{asked:?}");
    for head in asked {
        assert!(head.contains(" http://127.1:") && head.contains("Basic bWU6cEBzcw=="), "{head}");
    }
}

#[test]
fn https_goes_through_a_tunnel() {
    let sandbox = Sandbox::new();
    let server = crate::tls::start(&sandbox, |_| {});
    let (address, asked) = proxy(&server, http);
    // Only the proxy looks this name up.
    let list = "releases --token the-token --ca-cert cert --server https://updates.invalid";
    succeeds_with(&sandbox, list, &[("HTTPS_PROXY", &address), ("http_proxy", "ftp://unused")]);
    assert!(asked.try_recv().unwrap().starts_with("CONNECT updates.invalid:443 "));
}

#[test]
fn every_kind_of_socks_is_used_and_only_some_get_the_name() {
    let sandbox = Sandbox::new();
    let server = Server::with(&sandbox, &["--admin-token", "the-token"]);
    let (address, asked) = proxy(&server, socks);
    let list = format!("releases --token the-token {}", disguised(&server.flag));
    for (scheme, gets_name) in
        [("socks4", false), ("socks4a", true), ("socks5", false), ("socks5h", true)]
    {
        succeeds_with(&sandbox, &list, &[("ALL_PROXY", &format!("{scheme}://{address}"))]);
        assert_eq!(asked.try_recv().unwrap().contains("127.1"), gets_name, "{scheme}");
    }
}

#[test]
fn each_hop_of_a_redirect_decides_for_itself() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    sandbox.succeeds("diff old new -o patch");
    let said = sandbox.succeeds(&format!("publish app 1 patch {}", server.flag));
    let blob =
        format!("http://{}/v1/blobs/{}", server.address(), said.split_whitespace().last().unwrap());
    let (address, asked) = proxy(&server, http);
    for (no_proxy, proxied) in [("", 1), ("other, 127.0.0.0/8", 0)] {
        let (url, _mock) =
            serve(vec![(format!("307 X\r\nlocation: {}", disguised(&blob)), Vec::new())]);
        let variables = [("all_proxy", &*address), ("NO_PROXY", no_proxy)];
        succeeds_with(&sandbox, &format!("apply old {url} -o out"), &variables);
        assert_eq!(asked.try_iter().count(), proxied);
    }
}

#[test]
fn a_proxy_that_fails_is_named_without_its_password_and_never_bypassed() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    let (closing, _mock) = serve(vec![("407 X".into(), Vec::new())]);
    let dead = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    for (value, cause) in [
        (format!("socks5://me:hunter2@{dead}"), format!("the proxy socks5://{dead} in ALL_PROXY")),
        (format!("me:hunter2@{dead}"), format!("the proxy http://{dead} in ALL_PROXY")),
        (closing.replace("//", "//me:hunter2@"), "407 Proxy Authentication Required".into()),
        (format!("ftp://me:hunter2@{dead}"), "ALL_PROXY names no usable proxy".into()),
    ] {
        let mut update =
            sandbox.command(&format!("update app old --retry-for 0 {}", disguised(&server.flag)));
        let message =
            String::from_utf8(update.env("ALL_PROXY", value).output().unwrap().stderr).unwrap();
        assert!(message.contains(&cause) && !message.contains("hunter2"), "{message}");
    }
}
