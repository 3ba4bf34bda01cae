//! Stands between a store and its server, to count requests and to lose replies.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::spawn;

#[derive(Default)]
pub struct Proxy {
    /// How many times a client has spoken after the server did.
    pub round_trips: AtomicUsize,
    /// Hangs up in place of the next reply.
    pub cut: AtomicBool,
    /// Swallows replies.
    pub mute: AtomicBool,
}

impl Proxy {
    /// Returns it with the URL that leads through it.
    pub fn before(url: &str) -> (Arc<Self>, String) {
        let server = url.split(['@', '/']).nth(3).unwrap().to_owned();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = url.replace(&server, &listener.local_addr().unwrap().to_string());
        let proxy = Arc::new(Self::default());
        let shared = proxy.clone();
        spawn(move || listener.incoming().for_each(|client| shared.join(client.unwrap(), &server)));
        (proxy, url)
    }

    fn join(self: &Arc<Self>, client: TcpStream, server: &str) {
        let server = TcpStream::connect(server).unwrap();
        let (proxy, answered) = (self.clone(), Arc::new(AtomicBool::new(true)));
        let (counting, was_answered) = (self.clone(), answered.clone());
        relay(&client, &server, move || {
            counting.round_trips.fetch_add(was_answered.swap(false, SeqCst).into(), SeqCst);
            Some(true)
        });
        relay(&server, &client, move || {
            answered.store(true, SeqCst);
            (!proxy.cut.swap(false, SeqCst)).then(|| !proxy.mute.load(SeqCst))
        });
    }
}

/// `passes` says whether to forward what has just arrived, or with `None` to hang up.
fn relay(from: &TcpStream, to: &TcpStream, passes: impl Fn() -> Option<bool> + Send + 'static) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    spawn(move || {
        let mut buffer = [0; 16384];
        while let Ok(length @ 1..) = from.read(&mut buffer)
            && let Some(passes) = passes()
            && (!passes || to.write_all(&buffer[..length]).is_ok())
        {}
        let _ = to.shutdown(Shutdown::Both);
    });
}
