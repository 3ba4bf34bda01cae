use std::fs;

use ensue_test_servers::{Folder, finish};

use crate::DOOR;

fn formatted(text: &str) -> String {
    finish(&mut Folder::with(&[]).command("fmt -"), text).ok()
}

#[test]
fn the_style_is_the_one_in_the_fixture() {
    let (messy, tidy) = (include_str!("style/messy.txt"), include_str!("style/tidy.txt"));
    assert_eq!(formatted(messy), tidy);
    assert_eq!(formatted(tidy), tidy);
    assert_eq!((formatted(" \n"), formatted("\n// alone")), (String::new(), "// alone\n".to_owned()));
}

#[test]
fn check_lists_what_would_change_and_writes_nothing() {
    let messy = DOOR.replace("  ", "\t");
    let folder = Folder::with(&[("tidy.actor", DOOR), ("messy.actor", &messy)]);
    let ran = folder.ensue("fmt --check");
    assert_eq!((ran.status, ran.stdout.as_str(), folder.read("messy.actor")), (1, "messy.actor\n", messy));
    folder.ensue("fmt").ok();
    assert_eq!((folder.read("messy.actor").as_str(), folder.ensue("fmt --check").ok().as_str()), (DOOR, ""));
}

#[test]
fn a_file_that_does_not_parse_is_left_alone_and_the_others_are_formatted() {
    let folder = Folder::with(&[("a.actor", "actor  a { command }"), ("b.actor", "namespace   b")]);
    folder.ensue("fmt").fails_with("a.actor:1:");
    assert_eq!([folder.read("a.actor"), folder.read("b.actor")], ["actor  a { command }", "namespace b\n"]);
    assert_eq!(finish(&mut folder.command("fmt -"), "actor {").fails_with("<stdin>:1:7").stdout, "");
}

#[test]
fn encodings_and_line_endings_are_kept() {
    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| text.into(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    let folder = Folder::with(&[]);
    for encode in encodings {
        for (mark, ending) in [("", "\n"), ("\u{feff}", "\r\n"), ("", "\r\n"), ("\u{feff}", "\r")] {
            let saved = |text: &str| encode(&format!("{mark}/* é\n 😀 */\n{text}").replace('\n', ending));
            folder.write("door.actor", saved(DOOR.replace("  ", " ").trim_end()));
            folder.ensue("fmt").ok();
            assert_eq!(fs::read(folder.path("door.actor")).unwrap(), saved(DOOR), "{mark:?} {ending:?}");
        }
    }
}

#[cfg(unix)]
#[test]
fn links_and_permissions_survive() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = Folder::with(&[("real/a.actor", "namespace   a"), ("locked.actor", "namespace   b")]);
    let set_mode = |name, mode| fs::set_permissions(folder.path(name), fs::Permissions::from_mode(mode)).unwrap();
    set_mode("real/a.actor", 0o640);
    set_mode("locked.actor", 0o444);
    symlink("real/a.actor", folder.path("link.actor")).unwrap();

    folder.ensue("fmt link.actor locked.actor").fails_with("cannot write `locked.actor`: it is read-only");
    assert!(folder.path("link.actor").is_symlink());
    assert_eq!([folder.read("real/a.actor"), folder.read("locked.actor")], ["namespace a\n", "namespace   b"]);
    assert_eq!(folder.path("real/a.actor").metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(folder.path("real").read_dir().unwrap().count(), 1);
}
