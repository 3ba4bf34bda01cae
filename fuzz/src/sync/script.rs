//! The input of the target: lines that each start with a letter for what they are.
//!
//! Entries and snapshots are unsigned there, and are signed here with their author's test key, so that a change gets
//! past the signature. `#3#` stands for the hash of the entry on line 3, so that those which follow it still do.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use ed25519_zebra::SigningKey;
use ensue_sync::NodeKey;
use sha2::{Digest, Sha256};

/// An entry that the peer sends for the join.
pub(super) const PULLED: char = 'E';
/// An entry that comes later, by itself.
pub(super) const PUSHED: char = 'P';
/// An entry that the snapshot stands for.
pub(super) const BACKFILLED: char = 'B';
/// A line of the snapshot to start from.
pub(super) const SNAPSHOT: char = 'S';
/// What the peer says that it holds.
pub(super) const HEADS: char = 'H';
/// A later answer of the peer's.
pub(super) const ANSWER: char = 'A';
/// A request of the peer's.
pub(super) const REQUEST: char = 'R';

/// Each as the crate holds it, and as the formats' description says to sign with it.
pub(super) static KEYS: LazyLock<[(NodeKey, SigningKey); 4]> = LazyLock::new(|| {
    [1, 2, 3, 4].map(|byte| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("ed25519-secret:{}", BASE64.encode([byte; 32]))).unwrap();
        (NodeKey::load_or_create(&file).unwrap(), SigningKey::from_bytes(&[byte; 32]))
    })
});

pub(super) struct Script(Vec<(char, String)>);

impl Script {
    pub(super) fn read(input: &str) -> Self {
        let (mut lines, mut hashes) = (Vec::new(), Vec::<String>::new());
        for mut line in input.lines().map(str::chars) {
            let kind = line.next().unwrap_or(' ');
            let hash_of = |number: &str| hashes.get(number.parse::<usize>().ok()?).map(String::as_str);
            let parts = line.as_str().split('#').enumerate();
            let text = String::from_iter(parts.map(|(at, part)| hash_of(part).filter(|_| at % 2 == 1).unwrap_or(part)));
            hashes.push(entry_hash(&text));
            if [PULLED, PUSHED, BACKFILLED].contains(&kind) {
                let signature = sign(text_at(&text, "author"), "ensue entry", text.as_bytes());
                lines.push((kind, format!(r#"{{"event":{text},"signature":"{signature}"}}"#)));
            } else {
                lines.push((kind, text));
            }
        }
        Self(lines)
    }

    pub(super) fn lines(&self, kind: char) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |line| line.0 == kind).map(|line| line.1.as_str())
    }

    /// The file, unless there is none.
    pub(super) fn snapshot(&self) -> Option<String> {
        let signer = text_at(self.lines(SNAPSHOT).next()?, "signer");
        let text = String::from_iter(self.lines(SNAPSHOT).flat_map(|line| [line, "\n"]));
        Some(format!("{text}{{\"signature\":\"{}\"}}\n", sign(signer, "ensue snapshot", &Sha256::digest(&text))))
    }
}

/// The first string with a key, in what may not be JSON.
pub(super) fn text_at<'a>(json: &'a str, key: &str) -> &'a str {
    json.split_once(&format!(r#""{key}":""#)).and_then(|(_, rest)| rest.split('"').next()).unwrap_or_default()
}

pub(super) fn entry_hash(entry: &str) -> String {
    BASE64.encode(hash("ensue entry", entry.as_bytes()))
}

fn hash(purpose: &str, message: &[u8]) -> Vec<u8> {
    let add = |hasher: Sha256, part: &[u8]| hasher.chain_update((part.len() as u64).to_be_bytes()).chain_update(part);
    add(add(Sha256::new(), purpose.as_bytes()), message).finalize().to_vec()
}

/// For a signer that has no test key, the signature is forged.
fn sign(signer: &str, purpose: &str, message: &[u8]) -> String {
    let (_, key) = KEYS.iter().find(|(key, _)| key.id().to_string() == signer).unwrap_or(&KEYS[0]);
    format!("ed25519:{}", BASE64.encode(key.sign(&hash(purpose, message)).to_bytes()))
}
