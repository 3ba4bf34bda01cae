//! Starts the program on a free port of loopback, and talks to it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::ops::Deref;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use ureq::http::{HeaderMap, Request, Response};

/// Turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(120);
pub const TOKEN: &str = "a-token-for-the-tests";

/// The program with these arguments, separated by spaces.
pub fn program(store: &str, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_served"));
    command.env_remove("ENSUE_TOKEN").env_remove("ENSUE_LISTEN").env_remove("RUST_LOG");
    command.args(["--store", store]).args(arguments.split_whitespace());
    command
}

/// Kills its process when dropped.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _it_may_have_ended = self.0.kill();
        let _reaped = self.0.wait();
    }
}

pub struct Server {
    pub process: Running,
    client: Client,
}

impl Server {
    pub fn start(options: &str) -> Self {
        Self::of(&mut program("memory:", &format!("serve {options}")))
    }

    #[cfg(feature = "servers")]
    pub fn with_token() -> Self {
        Self::of(program("memory:", "serve").env("ENSUE_TOKEN", TOKEN))
    }

    pub fn of(serve: &mut Command) -> Self {
        let mut process = Running(serve.args(["--json", "--listen", "0"]).stdout(Stdio::piped()).spawn().unwrap());
        let line = BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let url = serde_json::from_str::<Value>(&line).unwrap()["url"].as_str().unwrap().to_owned();
        Self { process, client: Client::new(url.trim_end_matches('/')) }
    }

    /// A connection on which this much of a request has been sent.
    pub fn begin(&self, request: &str) -> TcpStream {
        let mut socket = TcpStream::connect(self.url.trim_start_matches("http://")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(request.as_bytes()).unwrap();
        socket
    }
}

impl Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

pub struct Client {
    pub url: String,
    agent: ureq::Agent,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

pub type Headers<'a> = &'a [(&'a str, &'a str)];

impl Client {
    pub fn new(url: &str) -> Self {
        let settings = ureq::Agent::config_builder().http_status_as_error(false).max_redirects(0).proxy(None);
        let settings = settings.timeout_global(Some(PATIENCE)).max_idle_connections(0);
        Self { url: url.to_owned(), agent: settings.build().into() }
    }

    /// `line` is a method and a path.
    pub fn open(&self, line: &str, headers: Headers<'_>, body: &[u8]) -> Result<Response<ureq::Body>, ureq::Error> {
        let (method, path) = line.split_once(' ').unwrap();
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        match method {
            "POST" => self.agent.run(request.body(body)?),
            _ => self.agent.run(request.body(())?),
        }
    }

    pub fn ask(&self, line: &str, headers: Headers<'_>, body: &[u8]) -> Reply {
        let (head, body) = self.open(line, headers, body).unwrap().into_parts();
        Reply { status: head.status.as_u16(), headers: head.headers, text: rest(body.into_reader()) }
    }

    pub fn get(&self, path: &str) -> Reply {
        self.ask(&format!("GET {path}"), &[], b"")
    }

    pub fn post(&self, path: &str, headers: Headers<'_>, body: &Value) -> Reply {
        let headers = [headers, &[("Content-Type", "application/json")]].concat();
        self.ask(&format!("POST {path}"), &headers, body.to_string().as_bytes())
    }

    /// Sends a command that must be accepted. `target` is `TOPIC/ID`.
    #[track_caller]
    pub fn send(&self, target: &str, command: Value) -> Value {
        self.post(&format!("/commands/{target}"), &[], &command).ok()
    }

    #[track_caller]
    pub fn open_account(&self, id: &str, amount: i64) -> Value {
        self.send(&format!("account.open/{id}"), json!({ "holder": "Inés", "amount": amount }))
    }

    /// The items of every page.
    pub fn walk(&self, path: &str, query: &str) -> Vec<Value> {
        let (mut items, mut next) = (Vec::new(), Some(query.to_owned()));
        while let Some(query) = next {
            let page = self.get(&format!("{path}{query}")).ok();
            items.extend_from_slice(page["items"].as_array().unwrap());
            next = page["next"].as_str().map(str::to_owned);
        }
        items
    }
}

impl Reply {
    #[track_caller]
    pub fn ok(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text);
        serde_json::from_str(&self.text).unwrap()
    }

    #[track_caller]
    pub fn problem(&self, status: u16, code: &str) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        let problem: Value = serde_json::from_str(&self.text).unwrap();
        assert_eq!((&problem["status"], &problem["code"]), (&json!(status), &json!(code)), "{problem}");
        problem
    }
}

pub fn rest(mut reader: impl Read) -> String {
    let mut text = String::new();
    reader.read_to_string(&mut text).unwrap();
    text
}

pub fn encoded(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

/// What each value holds at a JSON pointer, as an array.
pub fn each(values: &[Value], pointer: &str) -> Value {
    values.iter().map(|value| value.pointer(pointer).cloned().unwrap()).collect()
}

/// Tries until it succeeds. The last error is the test's failure.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    let started = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(why) => assert!(started.elapsed() < PATIENCE, "{why}"),
        }
        std::thread::sleep(Duration::from_millis(50));
    }
}
