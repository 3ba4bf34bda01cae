//! The manual's samples, as `build.rs` gathered them.

#![cfg(test)]
#![allow(unused, reason = "a sample shows a value and leaves the rest to its reader")]

use ensue::Runtime;
use ledger::account::*;

/// A sample may assume a runtime in memory, and the URL of an empty SQLite store.
macro_rules! sample {
    ($name:ident, $runtime:ident, $sqlite_url:ident, { $($code:tt)* }) => {
        #[tokio::test]
        async fn $name() -> Result<(), Box<dyn std::error::Error>> {
            let folder = tempfile::tempdir()?;
            let $sqlite_url = &format!("sqlite://{}", folder.path().join("store.db").display());
            let $runtime = Runtime::builder().actor::<Account>().start().await?;
            $($code)*
            Ok(())
        }
    };
}

include!(concat!(env!("OUT_DIR"), "/samples.rs"));
