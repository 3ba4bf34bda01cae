//! A second implementation of the formats in `docs/replication.md`, to send what no replica would.

use std::net::SocketAddr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use ed25519_dalek::{Signer as _, SigningKey};
use ensue_sync::Peer;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::Node;

pub const HEADS: &str = "GET /sync/v1/heads";
pub const EVENTS: &str = "POST /sync/v1/events";

pub struct Signer(SigningKey);

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    /// The whole response.
    pub text: String,
}

fn hash(parts: &[&[u8]]) -> Vec<u8> {
    let mut hasher = Sha256::new();
    for part in parts {
        hasher.update((part.len() as u64).to_be_bytes());
        hasher.update(part);
    }
    hasher.finalize().to_vec()
}

impl Signer {
    pub fn of(node: &Node) -> Self {
        let line = std::fs::read_to_string(node.folder.path().join("key")).unwrap();
        let secret = BASE64.decode(line.trim().strip_prefix("ed25519-secret:").unwrap()).unwrap();
        Self(SigningKey::from_bytes(&secret.try_into().unwrap()))
    }

    pub fn stranger() -> Self {
        Self(SigningKey::from_bytes(&[7; 32]))
    }

    pub fn id(&self) -> String {
        format!("ed25519:{}", BASE64.encode(self.0.verifying_key()))
    }

    pub fn sign(&self, purpose: &str, text: &(impl AsRef<[u8]> + ?Sized)) -> String {
        format!("ed25519:{}", BASE64.encode(self.0.sign(&hash(&[purpose.as_bytes(), text.as_ref()])).to_bytes()))
    }

    /// A snapshot with a change to its lines, signed anew.
    pub fn edit_snapshot(&self, file: &str, change: impl FnOnce(&mut Vec<Value>)) -> String {
        let mut lines = Vec::from_iter(file.lines().map(|line| serde_json::from_str(line).unwrap()));
        lines.pop();
        let unchanged: Vec<(Value, &str)> = lines.iter().cloned().zip(file.lines()).collect();
        change(&mut lines);
        // The entries in it are signed byte for byte.
        let write = |line: &Value| unchanged.iter().find(|it| it.0 == *line).map_or(line.to_string(), |it| it.1.into());
        let text = String::from_iter(lines.iter().map(|line| write(line) + "\n"));
        format!("{text}{}\n", json!({ "signature": self.sign("ensue snapshot", &Sha256::digest(&text)) }))
    }

    /// An entry with a change, signed anew.
    pub fn edit(&self, entry: &str, change: impl FnOnce(&mut Value)) -> String {
        let mut event = serde_json::from_str::<Value>(entry).unwrap()["event"].take();
        change(&mut event);
        let event = event.to_string();
        format!(r#"{{"event":{event},"signature":"{}"}}"#, self.sign("ensue entry", &event))
    }

    /// Makes an entry's `event` the first of a new chain of this signer's.
    pub fn start_chain(&self, event: &mut Value) {
        let chain = BASE64.encode(&hash(&[self.0.verifying_key().as_bytes(), &[0; 6]])[..12]);
        (event["author"], event["incarnation"]) = (self.id().into(), "AAAAAAAA".into());
        (event["sequence"], event["previous"], event["clock"]) = (1.into(), Value::Null, json!({ chain: 1 }));
    }

    /// The value of `ensue-proof`. `occasion` is what follows the body's hash in the signed text.
    pub fn proof(&self, ticket: &str, body: &[u8], occasion: &str) -> String {
        let start = format!("{} {ticket} {}", self.id(), BASE64.encode(Sha256::digest(body)));
        format!("{start} {}", self.sign("ensue http", &format!("{start} {occasion}")))
    }

    /// A signed request, with a fresh ticket.
    pub async fn request(&self, to: &Node, route: &str, body: &str) -> String {
        request(route, &self.proof(&ticket(to).await, body.as_bytes(), &format!("{route} {}", to.id())), body)
    }

    pub async fn call(&self, to: &Node, route: &str, body: &str) -> Reply {
        send(to.address, self.request(to, route, body).await).await
    }

    /// Sends entries, and returns the answer.
    pub async fn push(&self, to: &Node, entries: &[impl AsRef<str>]) -> Value {
        let events = Vec::from_iter(entries.iter().map(AsRef::as_ref)).join(",");
        let body = format!(r#"{{"community_id":"{}","events":[{events}]}}"#, to.community().await);
        let reply = self.call(to, EVENTS, &body).await;
        assert_eq!(reply.status, 200, "{reply:?}");
        reply.json()
    }
}

pub fn request(route: &str, proof: &str, body: &str) -> String {
    let proof = if proof.is_empty() { String::new() } else { format!("ensue-proof: {proof}\r\n") };
    format!("{route} HTTP/1.1\r\nhost: peer\r\n{proof}content-length: {}\r\n\r\n{body}", body.len())
}

pub async fn ticket(of: &Node) -> String {
    header(&send(of.address, request(HEADS, "", "")).await.text, "ensue-proof").split(' ').nth(1).unwrap().to_owned()
}

pub fn header<'a>(message: &'a str, name: &str) -> &'a str {
    message.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap_or_default()
}

pub async fn send(to: SocketAddr, request: String) -> Reply {
    let (mut socket, mut text) = (TcpStream::connect(to).await.unwrap(), String::new());
    socket.write_all(request.replacen("\r\n", "\r\nconnection: close\r\n", 1).as_bytes()).await.unwrap();
    socket.read_to_string(&mut text).await.unwrap();
    Reply { status: text[9..12].parse().unwrap(), text }
}

impl Reply {
    pub fn json(&self) -> Value {
        serde_json::from_str(self.text.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    #[track_caller]
    pub fn is_refused(&self, status: u16, code: &str) {
        assert_eq!((self.status, self.json()["error"]["code"].as_str()), (status, Some(code)), "{}", self.text);
    }
}

/// The signed entries that one node has and another lacks, oldest first.
pub async fn entries(of: &Node, beyond: &Node) -> Vec<String> {
    #[derive(Deserialize)]
    struct Page {
        #[serde(default)]
        events: Vec<Box<RawValue>>,
        resume: Option<Value>,
    }
    let heads = serde_json::to_value(beyond.replica.heads().await.unwrap()).unwrap();
    let have = heads["heads_by_author"].as_object().unwrap().values().flat_map(|tips| tips.as_array().unwrap());
    let mut request = json!({ "community_id": heads["community_id"], "pull": { "have": Vec::from_iter(have) } });
    let mut entries = Vec::new();
    loop {
        let answer = of.replica.exchange(serde_json::from_str(&request.to_string()).unwrap()).await.unwrap();
        let Page { events, resume } = serde_json::from_str(&serde_json::to_string(&answer).unwrap()).unwrap();
        entries.extend(events.iter().map(ToString::to_string));
        let Some(resume) = resume else { return entries };
        request["pull"]["resume"] = resume;
    }
}

/// The reasons in an answer, sorted.
pub fn reasons(answer: &Value) -> Vec<&str> {
    let refusals = answer["rejected_reasons"].as_array().unwrap();
    let mut reasons = Vec::from_iter(refusals.iter().map(|refusal| refusal["reason"].as_str().unwrap()));
    reasons.sort_unstable();
    reasons
}
