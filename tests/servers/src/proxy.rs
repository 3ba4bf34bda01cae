//! A TCP proxy on loopback, through which a test watches or breaks the traffic to a server.
//!
//! It runs on threads of its own, so it needs no async runtime and goes on while a test blocks one.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{mem, thread};

/// Passes new connections on to a port, until it is dropped.
///
/// It has one fault at a time, which applies to open connections and to new ones.
#[derive(Debug)]
pub struct Proxy {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
}

#[derive(Debug, Default)]
struct State {
    target: u16,
    fault: Option<Fault>,
    bytes_sent: usize,
    round_trips: usize,
    recording: Option<Vec<u8>>,
    is_dropped: bool,
    /// How often the open connections have been silenced.
    silencings: usize,
}

#[derive(Debug)]
enum Fault {
    Cut,
    CutReplies,
    HangUpOnReply,
    HangUpAfter(usize),
    Alter(fn(&mut [u8])),
}

impl Proxy {
    /// Starts a proxy for a port on loopback.
    pub fn to(target: u16) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("a free port");
        let state = Arc::new(Mutex::new(State { target, ..State::default() }));
        let proxy = Self { address: listener.local_addr().expect("an address"), state: Arc::clone(&state) };
        thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !lock(&state).is_dropped) {
                Connection::start(client, &state);
            }
        });
        proxy
    }

    /// Like [`Proxy::to`], and keeps what clients send for [`Proxy::take_recording`].
    pub fn recording(target: u16) -> Self {
        let proxy = Self::to(target);
        lock(&proxy.state).recording = Some(Vec::new());
        proxy
    }

    /// The address that it listens on.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.address.port()
    }

    /// Passes new connections on to another port.
    pub fn redirect(&self, target: u16) {
        lock(&self.state).target = target;
    }

    /// How much its clients have sent.
    pub fn bytes_sent(&self) -> usize {
        lock(&self.state).bytes_sent
    }

    /// How many times a client has spoken first, or after the server did.
    pub fn round_trips(&self) -> usize {
        lock(&self.state).round_trips
    }

    /// What its clients have sent since the last call.
    pub fn take_recording(&self) -> Vec<u8> {
        lock(&self.state).recording.as_mut().map(mem::take).expect("a proxy from `Proxy::recording`")
    }

    /// Drops all traffic in silence, as a cut cable does.
    pub fn cut(&self) {
        lock(&self.state).fault = Some(Fault::Cut);
    }

    /// Drops all traffic of the connections that are open now, for good, as a firewall does that has forgotten them.
    pub fn silence_open_connections(&self) {
        lock(&self.state).silencings += 1;
    }

    /// Drops only what the server sends.
    pub fn cut_replies(&self) {
        lock(&self.state).fault = Some(Fault::CutReplies);
    }

    /// Closes a connection in place of the next reply, and then works again.
    pub fn hang_up_on_reply(&self) {
        lock(&self.state).fault = Some(Fault::HangUpOnReply);
    }

    /// Carries so many more bytes, counting both directions, and then closes each connection that has more.
    pub fn hang_up_after(&self, bytes: usize) {
        lock(&self.state).fault = Some(Fault::HangUpAfter(bytes));
    }

    /// Edits the traffic in both directions, one read at a time.
    pub fn alter(&self, edit: fn(&mut [u8])) {
        lock(&self.state).fault = Some(Fault::Alter(edit));
    }

    /// Ends the fault. A connection that lost traffic in silence is closed when it next has some.
    pub fn mend(&self) {
        lock(&self.state).fault = None;
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        lock(&self.state).is_dropped = true;
        let _wakes_the_listener = TcpStream::connect(self.address);
    }
}

struct Connection {
    client: TcpStream,
    server: TcpStream,
    awaits_reply: AtomicBool,
    earlier_silencings: usize,
    state: Arc<Mutex<State>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Request,
    Reply,
}

/// What becomes of the bytes of one read.
enum Action {
    Forward,
    Discard,
    /// Forwards so many of them first.
    HangUp(usize),
}

impl Connection {
    fn start(client: TcpStream, state: &Arc<Mutex<State>>) {
        let target = lock(state).target;
        let Ok(server) = TcpStream::connect((Ipv4Addr::LOCALHOST, target)) else { return };
        let (awaits_reply, earlier_silencings) = (false.into(), lock(state).silencings);
        let connection = Arc::new(Self { client, server, awaits_reply, earlier_silencings, state: Arc::clone(state) });
        for direction in [Direction::Request, Direction::Reply] {
            let connection = Arc::clone(&connection);
            thread::spawn(move || connection.carry(direction));
        }
    }

    fn carry(&self, direction: Direction) {
        let (mut from, mut to) = match direction {
            Direction::Request => (&self.client, &self.server),
            Direction::Reply => (&self.server, &self.client),
        };
        let (mut buffer, mut has_gap) = (vec![0; 1 << 16], false);
        let _ = to.set_nodelay(true);
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            let bytes = &mut buffer[..count];
            self.observe(direction, bytes);
            match self.apply_fault(direction, bytes) {
                Action::Discard => has_gap = true,
                // TCP never delivers what follows a gap.
                _ if has_gap => break,
                Action::Forward => {
                    let Ok(()) = to.write_all(bytes) else { break };
                }
                Action::HangUp(after) => {
                    let _ = to.write_all(&bytes[..after]);
                    break;
                }
            }
        }
        // A silenced client does not hear that the server has hung up.
        if direction == Direction::Reply && lock(&self.state).silencings > self.earlier_silencings {
            return;
        }
        let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
    }

    fn observe(&self, direction: Direction, bytes: &[u8]) {
        let is_request = direction == Direction::Request;
        let awaited_reply = self.awaits_reply.swap(is_request, Ordering::SeqCst);
        if is_request {
            let mut state = lock(&self.state);
            state.bytes_sent += bytes.len();
            state.round_trips += usize::from(!awaited_reply);
            if let Some(recording) = &mut state.recording {
                recording.extend_from_slice(bytes);
            }
        }
    }

    fn apply_fault(&self, direction: Direction, bytes: &mut [u8]) -> Action {
        let mut state = lock(&self.state);
        if state.silencings > self.earlier_silencings {
            return Action::Discard;
        }
        match (&mut state.fault, direction) {
            (None, _) | (Some(Fault::CutReplies | Fault::HangUpOnReply), Direction::Request) => Action::Forward,
            (Some(Fault::Cut), _) | (Some(Fault::CutReplies), Direction::Reply) => Action::Discard,
            (Some(Fault::HangUpOnReply), Direction::Reply) => {
                state.fault = None;
                Action::HangUp(0)
            }
            (Some(Fault::HangUpAfter(left)), _) if *left < bytes.len() => Action::HangUp(mem::take(left)),
            (Some(Fault::HangUpAfter(left)), _) => {
                *left -= bytes.len();
                Action::Forward
            }
            (Some(Fault::Alter(edit)), _) => {
                edit(bytes);
                Action::Forward
            }
        }
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    // A panic of the test's own must not become a second one when the proxy is dropped.
    state.lock().unwrap_or_else(PoisonError::into_inner)
}
