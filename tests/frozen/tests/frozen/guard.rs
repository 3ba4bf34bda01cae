//! Nothing that is frozen may change.

use std::collections::BTreeSet;
use std::fs;

use sha2::{Digest, Sha256};

use crate::{path, text};

#[test]
fn every_frozen_file_has_its_listed_sum() {
    let sums = text("SHA256SUMS");
    let mut listed = BTreeSet::new();
    for (sum, name) in sums.lines().map(|line| line.split_once("  ").unwrap()) {
        let actual: String =
            Sha256::digest(fs::read(path(name)).unwrap()).iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(actual, sum, "`{name}` is frozen; put it back, and make a new format for the change");
        listed.insert(path(name));
    }
    let formats = (1..).map(|format| path(&format.to_string())).map_while(|folder| fs::read_dir(folder).ok());
    let files: BTreeSet<_> = formats.flatten().map(|file| file.unwrap().path()).collect();
    assert!(files.contains(&path("1/store.sqlite")));
    assert_eq!(Vec::from_iter(files.difference(&listed)), [] as [&std::path::PathBuf; 0], "these need their sums");
}
