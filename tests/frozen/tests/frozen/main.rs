//! This release reads what the earlier ones wrote. A failure here is mended in the code, never in the frozen files.

#![expect(clippy::unwrap_used, reason = "a test's helper that fails should fail the test")]

mod guard;
mod replica;
mod stores;

use std::path::{Path, PathBuf};

use ensue::Runtime;
use ensue::storage::Verified;
use serde_json::Value;
use tempfile::TempDir;

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

fn text(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap()
}

/// A copy that only its owner can read, as a key must be.
fn copy(name: &str, folder: &TempDir) -> PathBuf {
    let (_, copy) = tempfile::NamedTempFile::new_in(folder).unwrap().keep().unwrap();
    std::fs::write(&copy, std::fs::read(path(name)).unwrap()).unwrap();
    copy
}

fn sqlite(file: &Path) -> String {
    format!("sqlite://{}", file.display())
}

async fn fetched(runtime: &Runtime, actor: &str, id: &str) -> Value {
    serde_json::to_value(runtime.fetch_json(actor, id).await.unwrap()).unwrap()
}

async fn handled(runtime: &Runtime, id: &str, deposit: &str, command_id: &str) -> Value {
    serde_json::to_value(runtime.handle(id, "account.deposit", deposit).command_id(command_id).await.unwrap()).unwrap()
}

/// The snapshots and index records that this release would use. All must agree with the log.
async fn usable(builder: ensue::Builder, url: &str) -> (u64, u64) {
    let storage = builder.storage_at(url);
    let Verified { snapshots, indexed, .. } =
        storage.verify(|difference| assert_eq!(Some(difference), None), |_| {}).await.unwrap();
    (snapshots, indexed)
}
