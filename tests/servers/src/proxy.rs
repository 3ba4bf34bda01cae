//! A link on loopback that a test can cut.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;

/// Passes connections on to a port, until it is dropped.
#[derive(Debug)]
pub struct Proxy {
    port: u16,
    state: Arc<State>,
}

#[derive(Debug, Default)]
struct State {
    drops_requests: AtomicBool,
    drops_replies: AtomicBool,
    is_dropped: AtomicBool,
    bytes_sent: AtomicUsize,
}

impl Proxy {
    /// Starts a proxy for a port on loopback.
    pub fn to(target: u16) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("a free port");
        let (port, state) = (listener.local_addr().expect("an address").port(), Arc::<State>::default());
        let shared = Arc::clone(&state);
        thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !shared.is_dropped.load(Ordering::SeqCst)) {
                let Ok(server) = TcpStream::connect((Ipv4Addr::LOCALHOST, target)) else { continue };
                let (client, server) = (Arc::new(client), Arc::new(server));
                for (from, to, is_reply) in [(client.clone(), server.clone(), false), (server, client, true)] {
                    let state = Arc::clone(&shared);
                    let drops = move |bytes| {
                        state.bytes_sent.fetch_add(if is_reply { 0 } else { bytes }, Ordering::SeqCst);
                        [&state.drops_requests, &state.drops_replies][usize::from(is_reply)].load(Ordering::SeqCst)
                    };
                    thread::spawn(move || relay(&from, &to, drops));
                }
            }
        });
        Self { port, state }
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// How much its clients have sent.
    pub fn bytes_sent(&self) -> usize {
        self.state.bytes_sent.load(Ordering::SeqCst)
    }

    /// Drops all traffic in silence, as a cut cable does.
    pub fn cut(&self) {
        self.set(true, true);
    }

    /// Drops only what the server sends.
    pub fn cut_replies(&self) {
        self.set(false, true);
    }

    /// Carries traffic again. A connection that lost any is closed when it next has some.
    pub fn mend(&self) {
        self.set(false, false);
    }

    fn set(&self, drops_requests: bool, drops_replies: bool) {
        self.state.drops_requests.store(drops_requests, Ordering::SeqCst);
        self.state.drops_replies.store(drops_replies, Ordering::SeqCst);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.is_dropped.store(true, Ordering::SeqCst);
        let _wakes_the_listener = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port));
    }
}

fn relay(mut from: &TcpStream, mut to: &TcpStream, drops: impl Fn(usize) -> bool) {
    let (mut buffer, mut has_dropped) = (vec![0; 1 << 16], false);
    let _ = to.set_nodelay(true);
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        if drops(count) {
            has_dropped = true;
        } else if has_dropped || to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
}
