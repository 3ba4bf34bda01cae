//! The files that are open in the editor, which stand in for those on disk.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use ensue_dsl::{Compilation, Disk, Loader, Source};
use lsp_server::Notification;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::Value;

pub(super) struct Document {
    pub(super) uri: String,
    pub(super) version: Value,
    pub(super) text: String,
}

/// By the identity of each file.
#[derive(Default)]
pub(super) struct Documents(BTreeMap<PathBuf, Document>);

impl Documents {
    /// Whether the notice may have changed a file.
    pub(super) fn update(&mut self, Notification { method, params }: &Notification) -> bool {
        let described = &params["textDocument"];
        let text = match method.as_str() {
            "textDocument/didOpen" => described["text"].as_str(),
            "textDocument/didChange" => {
                params["contentChanges"].as_array().and_then(|all| all.last()?["text"].as_str())
            }
            "textDocument/didClose" => {
                return described["uri"]
                    .as_str()
                    .and_then(|uri| self.0.remove(&Disk.identify(&path_of(uri))))
                    .is_some();
            }
            other => return matches!(other, "textDocument/didSave" | "workspace/didChangeWatchedFiles"),
        };
        let (Some(uri), Some(text)) = (described["uri"].as_str(), text) else { return false };
        let document = Document { uri: uri.to_owned(), version: described["version"].clone(), text: text.to_owned() };
        self.0.insert(Disk.identify(&path_of(uri)), document);
        true
    }

    pub(super) fn get(&self, path: &Path) -> Option<&Document> {
        self.0.get(&Disk.identify(path))
    }

    pub(super) fn paths(&self) -> Vec<PathBuf> {
        self.0.values().map(|document| path_of(&document.uri)).collect()
    }

    /// An open file as the compiler reads it.
    pub(super) fn source(&self, path: &Path) -> Option<Source> {
        let text = ensue_dsl::decode(self.get(path)?.text.as_bytes()).ok()?;
        Some(Source::new(path.to_owned(), Disk.identify(path), text))
    }

    /// Compiles a file, which gets the first id, as if it held `text`.
    pub(super) fn compile(&self, path: &Path, text: &str) -> Compilation {
        ensue_dsl::compile(&[path], &Draft { documents: self, identity: Disk.identify(path), text })
    }

    /// The editor's own spelling, where it has given one.
    pub(super) fn uri(&self, path: &Path) -> String {
        const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');
        if let Some(document) = self.get(path) {
            return document.uri.clone();
        }
        let path = path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
        format!("file:///{}", utf8_percent_encode(path.trim_start_matches('/'), ESCAPED))
    }
}

impl Loader for Documents {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.get(path).map_or_else(|| Disk.read(path), |document| Ok(document.text.clone().into_bytes()))
    }

    fn identify(&self, path: &Path) -> PathBuf {
        Disk.identify(path)
    }
}

struct Draft<'a> {
    documents: &'a Documents,
    identity: PathBuf,
    text: &'a str,
}

impl Loader for Draft<'_> {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        if Disk.identify(path) == self.identity { Ok(self.text.into()) } else { self.documents.read(path) }
    }

    fn identify(&self, path: &Path) -> PathBuf {
        Disk.identify(path)
    }
}

/// A buffer that has no file yet, such as `untitled:1`, takes its URI as its path.
pub(super) fn path_of(uri: &str) -> PathBuf {
    let Some(rest) = uri.strip_prefix("file://") else { return uri.into() };
    let path = percent_decode_str(rest.strip_prefix("localhost").unwrap_or(rest)).decode_utf8_lossy();
    match path.strip_prefix('/') {
        Some(from_drive) if cfg!(windows) => from_drive.into(),
        Some(_) => path.into_owned().into(),
        None => format!("//{path}").into(),
    }
}
