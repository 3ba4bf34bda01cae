use ensue_test_servers::{Folder, finish};
use serde_json::json;

use crate::DOOR;

#[test]
fn a_mistake_is_shown_at_its_place_and_fails_the_command() {
    let folder = Folder::with(&[("door.actor", &DOOR.replace("self.visits", "/* é */ self.vists"))]);
    let plain = folder.ensue("check");
    plain.fails_with("door.actor:16:18").fails_with("did you mean `visits`?").fails_with("1 file: 1 error, 0 warnings");
    assert!(!plain.stderr.contains('\u{1b}'));
    finish(folder.command("check").env("CLICOLOR_FORCE", "1"), "").fails_with("\u{1b}[");

    let ran = folder.ensue("check door.actor --format json");
    assert_eq!((ran.status, ran.stderr.as_str()), (1, ""));
    let found = &ran.json()["diagnostics"][0];
    assert_eq!((&found["code"], &found["suggestion"]), (&json!("unknown_field"), &json!("visits")));
    assert_eq!(
        found["location"],
        json!({"file": "door.actor", "line": 16, "column": 18, "endLine": 16, "endColumn": 23})
    );
}

#[test]
fn a_folder_may_hold_unrelated_models_and_a_shared_file_is_reported_once() {
    let import = "import \"parts.actor\"";
    let folder = Folder::with(&[
        ("one/door.actor", DOOR),
        ("two/door.actor", DOOR),
        ("target/x.actor", "?"),
        (".git/x.actor", "?"),
    ]);
    assert_eq!(folder.ensue("check").stderr, "checked 2 files: 0 errors, 0 warnings\n");
    folder.write("a.actor", import);
    folder.write("z.actor", import);
    folder.write("parts.actor", "namespace home record R { x: nope }");
    folder.ensue("check").fails_with("checked 5 files: 1 error,");
}

#[test]
fn an_event_that_only_an_importer_emits_is_in_use() {
    let bell = "namespace home actor bell { identifiedBy id id: string event rung }";
    let guest = "namespace home import \"bell.actor\" actor guest { identifiedBy id id: string command ring => emit bell.rung to \"1\" }";
    let folder =
        Folder::with(&[("bell.actor", bell), ("guest.actor", guest), ("other.actor", "import \"bell.actor\"")]);
    let warnings = |paths: &str| folder.ensue(&format!("check {paths} --format json")).json()["warnings"].clone();
    assert_eq!((warnings("."), warnings("bell.actor")), (json!(0), json!(1)));
    folder.ensue("check bell.actor").ok();
}

#[test]
fn every_subcommand_names_a_file_that_it_cannot_read() {
    let folder = Folder::with(&[("empty/notes.txt", ""), ("door.actor", DOOR)]);
    folder.write("latin.actor", b"// caf\xe9\n");
    for command in ["check", "fmt", "expand", "diagram", "schema", "breaking --against door.actor"] {
        folder.ensue(&format!("{command} gone.actor")).fails_with("cannot read `gone.actor`: there is no such file");
        folder.ensue(&format!("{command} latin.actor")).fails_with("`latin.actor`: byte 0xE9 on line 1 is not UTF-8");
    }
    folder.ensue("check empty").fails_with("there is no `.actor` file in `empty`");
    assert_eq!(folder.ensue("check empty --format json").json()["errors"], 1);
    assert_eq!(folder.ensue("chekc").status, 2);
}

#[test]
fn a_timestamp_past_the_range_is_told_the_latest() {
    let model = DOOR.replace("visits: int", "visits: int\n  until: timestamp = \"9999-12-31T23:59:59Z\"");
    Folder::with(&[("door.actor", &model)]).ensue("check door.actor").fails_with("9999-12-30T22:00:00Z");
}
