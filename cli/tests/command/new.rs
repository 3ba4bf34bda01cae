//! That the project builds and runs is tested in `ensue-tests`.

use crate::folder::{Folder, finish, repository};

#[test]
fn a_project_is_tidy_and_names_its_source() {
    let folder = Folder::with(&[]);
    folder.ensue("new apps/my-shop --git ssh://example.com/\"ensue\" --rev v1").ok();
    let manifest = folder.read("apps/my-shop/Cargo.toml");
    assert!(manifest.contains("name = \"my-shop\""), "{manifest}");
    assert!(manifest.contains(r#"ensue = { git = "ssh://example.com/\"ensue\"", rev = "v1" }"#), "{manifest}");
    assert_eq!(folder.ensue("check apps").stderr, "checked 1 file: 0 errors, 0 warnings\n");
    folder.ensue("fmt --check apps").ok();

    finish(folder.command("new local --path").arg(repository()), "").ok();
    assert!(folder.read("local/Cargo.toml").contains("runtime\" }"));
}

#[test]
fn a_refusal_writes_nothing() {
    let folder = Folder::with(&[("taken/notes.txt", "mine"), ("file", "mine")]);
    for (words, cause) in [
        ("taken --git url", "`taken` exists already"),
        ("file --git url", "`file` exists already"),
        ("shop", "add `--path FOLDER` for a checkout of Ensue, or `--git URL`"),
        ("shop --path taken", "`taken` is no checkout of Ensue"),
        ("shop --path gone", "cannot read `gone`"),
        ("1st --git url", "start with a letter"),
        ("ensue --git url", "uses that name"),
        ("match --git url", "uses that name"),
    ] {
        folder.ensue(&format!("new {words}")).fails_with(cause);
    }
    assert_eq!([".", "taken"].map(|name| folder.path(name).read_dir().unwrap().count()), [2, 1]);
    assert_eq!(folder.read("file"), "mine");
}
