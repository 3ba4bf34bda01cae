//! A TCP relay on loopback that records what crosses it, and can cut or alter it.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::ANY_PORT;

pub struct Relay {
    pub address: SocketAddr,
    line: Arc<Mutex<Line>>,
    _task: JoinSet<()>,
}

pub struct Line {
    /// Where new connections go.
    pub to: SocketAddr,
    /// The bytes that may still cross, in either direction.
    pub budget: usize,
    /// Text to replace with other text of its length.
    pub swap: Option<(&'static str, &'static str)>,
    sent: Vec<u8>,
}

impl Relay {
    pub async fn to(to: SocketAddr) -> Self {
        let (listener, mut task) = (TcpListener::bind(ANY_PORT).await.unwrap(), JoinSet::new());
        let line = Arc::new(Mutex::new(Line { to, budget: usize::MAX, swap: None, sent: Vec::new() }));
        let (address, shared) = (listener.local_addr().unwrap(), Arc::clone(&line));
        task.spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                connections.spawn(connect(listener.accept().await.unwrap().0, Arc::clone(&shared)));
            }
        });
        Self { address, line, _task: task }
    }

    pub fn line(&self) -> MutexGuard<'_, Line> {
        self.line.lock().unwrap()
    }

    /// The whole text of each request since the last call.
    pub fn requests(&self) -> Vec<String> {
        let sent = String::from_utf8(std::mem::take(&mut self.line().sent)).unwrap();
        sent.replace("GET /", "\0GET /").replace("POST /", "\0POST /").split('\0').skip(1).map(Into::into).collect()
    }
}

async fn connect(mut client: TcpStream, line: Arc<Mutex<Line>>) -> Option<()> {
    let to = line.lock().unwrap().to;
    let mut server = TcpStream::connect(to).await.ok()?;
    client.set_nodelay(true).and(server.set_nodelay(true)).ok()?;
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    tokio::select! {
        ended = carry(from_client, to_server, &line, true) => ended,
        ended = carry(from_server, to_client, &line, false) => ended,
    }
}

async fn carry(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>, line: &Mutex<Line>, is_request: bool) -> Option<()> {
    loop {
        let mut chunk = Vec::with_capacity(1 << 16);
        let read = from.read_buf(&mut chunk).await.ok().filter(|read| *read > 0)?;
        {
            let mut line = line.lock().unwrap();
            chunk.truncate(line.budget);
            line.budget -= chunk.len();
            line.sent.extend(chunk.iter().filter(|_| is_request));
            line.swap.iter().for_each(|(old, new)| swap(&mut chunk, old, new));
        }
        to.write_all(&chunk).await.ok().filter(|()| chunk.len() == read)?;
    }
}

pub fn swap(bytes: &mut [u8], old: &str, new: &str) {
    for start in 0..bytes.len() {
        if bytes[start..].starts_with(old.as_bytes()) {
            bytes[start..start + old.len()].copy_from_slice(new.as_bytes());
        }
    }
}
