//! That the project builds and runs is tested by following the tutorial.

use ensue_test_servers::{Folder, finish, repository};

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
    let manifest = folder.read("local/Cargo.toml");
    assert!(manifest.contains("runtime\" }") && manifest.contains("extensions/console\", features"), "{manifest}");

    folder.ensue("new published --registry team").ok();
    let source = format!(r#"ensue-console = {{ version = "{}", registry = "team","#, env!("CARGO_PKG_VERSION"));
    assert!(folder.read("published/Cargo.toml").contains(&source));
}

#[test]
fn a_refusal_writes_nothing() {
    let folder = Folder::with(&[("taken/notes.txt", "mine"), ("file", "mine")]);
    for (words, cause) in [
        ("taken --git file:///ensue", "`taken` exists already"),
        ("file --git file:///ensue", "`file` exists already"),
        ("shop", "add `--path FOLDER` for a checkout of Ensue, or `--git URL`"),
        ("shop --path taken", "`taken` is no checkout of Ensue"),
        ("shop --git ../ensue", "`../ensue` is not a URL"),
        ("shop --git git@example.com:ensue", "`ssh://USER@HOST/PATH`"),
        ("shop --path gone", "cannot read `gone`"),
        ("1st --git file:///ensue", "start with a letter"),
        ("ensue --git file:///ensue", "uses that name"),
        ("ensue_console --git file:///ensue", "uses that name"),
        ("match --git file:///ensue", "uses that name"),
    ] {
        folder.ensue(&format!("new {words}")).fails_with(cause);
    }
    for sources in ["--git file:///ensue --path .", "--git file:///ensue --registry team", "--registry team --rev v1"] {
        assert_eq!(folder.ensue(&format!("new shop {sources}")).status, 2, "{sources}");
    }
    assert_eq!([".", "taken"].map(|name| folder.path(name).read_dir().unwrap().count()), [2, 1]);
    assert_eq!(folder.read("file"), "mine");
}

#[cfg(unix)]
#[test]
fn a_failed_write_leaves_nothing_in_the_way_of_another_attempt() {
    let folder = Folder::with(&[]);
    std::fs::create_dir(folder.path("mine")).unwrap();
    for name in ["apps/shop", "mine"] {
        // As on a full disk, a file can be made and cannot be written.
        let script = format!(r#"trap '' XFSZ; ulimit -f 0; exec "$0" new {name} --git file:///ensue"#);
        let mut shell = std::process::Command::new("sh");
        let output = shell.args(["-c", &script, env!("CARGO_BIN_EXE_ensue")]).current_dir(folder.path("")).output();
        assert!(String::from_utf8(output.unwrap().stderr).unwrap().contains("cannot write"));
    }
    assert_eq!([".", "mine"].map(|name| folder.path(name).read_dir().unwrap().count()), [1, 0]);
    folder.ensue("new apps/shop --git file:///ensue").ok();
}
