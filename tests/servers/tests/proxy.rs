//! The proxy, before a server that echoes. A fault that did nothing would let other tests pass for no reason.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use ensue_test_servers::Proxy;

const PATIENCE: Duration = Duration::from_secs(30);

fn listen() -> (TcpListener, u16) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

fn echo() -> u16 {
    let (listener, port) = listen();
    thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            thread::spawn(move || io::copy(&mut &socket, &mut &socket));
        }
    });
    port
}

fn connect(proxy: &Proxy) -> TcpStream {
    let socket = TcpStream::connect(proxy.address()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// The answer, which is shorter than `text` if the connection was closed.
fn ask(mut socket: &TcpStream, text: &str) -> String {
    socket.write_all(text.as_bytes()).unwrap();
    io::read_to_string(socket.take(text.len() as u64)).unwrap()
}

#[test]
fn it_counts_and_records_what_clients_send() {
    let proxy = Proxy::recording(echo());
    let socket = connect(&proxy);
    assert_eq!([ask(&socket, "one"), ask(&socket, "two")], ["one", "two"]);
    assert_eq!((proxy.bytes_sent(), proxy.round_trips()), (6, 2));
    assert_eq!(proxy.take_recording(), b"onetwo");
    assert_eq!(proxy.take_recording(), b"");
}

#[test]
fn a_cut_is_silent_and_its_connection_does_not_recover() {
    for cut in [Proxy::cut, Proxy::cut_replies] {
        let proxy = Proxy::to(echo());
        let mut socket = connect(&proxy);
        cut(&proxy);
        socket.write_all(b"lost").unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
        assert_eq!(socket.read(&mut [0]).unwrap_err().kind(), io::ErrorKind::WouldBlock);

        proxy.mend();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        assert_eq!([ask(&socket, "old"), ask(&connect(&proxy), "new")], ["", "new"]);
    }
}

#[test]
fn it_hangs_up_on_one_reply() {
    let proxy = Proxy::to(echo());
    proxy.hang_up_on_reply();
    assert_eq!([ask(&connect(&proxy), "one"), ask(&connect(&proxy), "two")], ["", "two"]);
}

#[test]
fn it_hangs_up_after_so_many_bytes_until_it_is_mended() {
    let proxy = Proxy::to(echo());
    proxy.hang_up_after("apples".len() + "app".len());
    assert_eq!([ask(&connect(&proxy), "apples"), ask(&connect(&proxy), "figs")], ["app", ""]);
    proxy.mend();
    assert_eq!(ask(&connect(&proxy), "figs"), "figs");
}

#[test]
fn it_alters_both_directions() {
    let proxy = Proxy::to(echo());
    proxy.alter(|bytes| bytes[0] += 1);
    assert_eq!(ask(&connect(&proxy), "a"), "c");
}

#[test]
fn new_connections_follow_a_redirection() {
    let (_never_answers, port) = listen();
    let proxy = Proxy::to(port);
    proxy.redirect(echo());
    assert_eq!(ask(&connect(&proxy), "figs"), "figs");
}
