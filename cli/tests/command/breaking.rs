//! How `breaking` finds the old model. Its verdicts meet the runtime in `ensue-tests`.

use std::fs;

use ensue_test_servers::{Folder, finish};

use crate::DOOR;

const PARTS: &str = "namespace home\nrecord Guest { name: string }\n";

fn committed() -> Folder {
    let door = format!("import \"../common parts/é.actor\"\n{}", DOOR.replace("by: string", "by: Guest"));
    let folder = Folder::with(&[("app/door.actor", &door), ("common parts/é.actor", PARTS)]);
    ["init -q", "add .", "commit -qm first", "tag v1"].into_iter().for_each(|words| folder.git(words));
    folder
}

#[test]
fn a_git_ref_brings_its_own_imports_from_any_folder() {
    let folder = committed();
    folder.ensue("breaking --against v1").ok();
    folder.write("common parts/é.actor", PARTS.replace("string", "int"));
    let cause = "breaks stored data: `by.name` in event `door.opened` changed from `string` to `int`";
    for (place, paths) in [(".", "."), (".", "app/door.actor"), ("app", "."), ("app", "../app/door.actor")] {
        let mut command = folder.command(&format!("breaking {paths} --against HEAD"));
        finish(command.current_dir(folder.path(place)), "")
            .fails_with(cause)
            .fails_with("`revision 2` and an upcaster");
    }
    finish(Folder::with(&[]).command("breaking --against v1").arg(folder.path("app")), "").fails_with(cause);
}

#[test]
fn files_may_be_added_moved_and_deleted() {
    let folder = committed();
    folder.write("app/gate.actor", DOOR.replace("door", "gate"));
    folder.git("mv app/door.actor app/entrance.actor");
    folder.ensue("breaking --against v1").ok();
    assert!(folder.ensue("breaking app/gate.actor --against v1").stderr.contains("every actor is new"));

    fs::remove_dir_all(folder.path("app")).unwrap();
    for paths in [".", "app", "app/door.actor"] {
        folder.ensue(&format!("breaking {paths} --against v1")).fails_with("actor `door` of `home` was removed");
    }
    folder.ensue("breaking typo --against v1").fails_with("cannot read `typo`");
}

#[test]
fn a_copy_inside_the_folder_is_not_compared_with_itself() {
    let folder = Folder::with(&[("released/door.actor", DOOR), ("gate.actor", &DOOR.replace("door", "gate"))]);
    folder.ensue("breaking --against released").fails_with("actor `door` of `home` was removed");
}

#[test]
fn an_allowed_kind_is_a_warning() {
    let folder = Folder::with(&[("old.actor", DOOR), ("new.actor", &DOOR.replace("+= 1", "+= 2"))]);
    let compare = |more: &str| folder.ensue(&format!("breaking new.actor --against old.actor {more}"));
    compare("--allow stored,callers").fails_with("changes replayed state: `door` applies `door.opened` differently");
    let allowed = compare("--allow replay --format json");
    assert_eq!((allowed.status, &allowed.json()["warnings"]), (0, &1.into()));
}

#[test]
fn another_way_to_merge_changes_replayed_state() {
    let compare = |setting: &str| {
        let new = DOOR.replace("identifiedBy", &format!("{setting} identifiedBy"));
        Folder::with(&[("old.actor", DOOR), ("new.actor", &new)]).ensue("breaking new.actor --against old.actor")
    };
    compare("merge replay disjoint merge").ok();
    compare("merge extern").fails_with("changes replayed state: `door` has `merge extern` instead of `merge replay`");
    compare("disjoint setAside").fails_with("changes replayed state: `door` has another choice for `disjoint`");
}

#[test]
fn what_cannot_be_compared_is_an_error() {
    let folder = committed();
    folder.ensue("breaking --against v2").fails_with("`v2` is neither a path nor a git commit");
    folder.write("old/door.actor", "actor {");
    folder.ensue("breaking app --against old").fails_with("the model at `old` has errors");
    folder.ensue("breaking old --against v1").fails_with("old/door.actor:1:7");
}

#[test]
fn a_named_path_that_moved_is_compared_with_where_it_was() {
    let folder = committed();
    folder.git("mv app src");
    folder.ensue("breaking src --against v1").ok();
    let door = folder.read("src/door.actor");
    for (old, new, cause) in [("+= 1", "+= 2", "differently"), ("actor door", "actor gate", "was removed")] {
        folder.write("src/door.actor", door.replace(old, new));
        for path in ["src", "src/door.actor"] {
            folder.ensue(&format!("breaking {path} --against v1")).fails_with(cause);
        }
    }
}

#[test]
fn what_is_not_known_to_be_safe_is_reported() {
    let model = "namespace n enum Size { s, m } record Line { n: int, size: Size }
        actor a { identifiedBy id id: string text: string total: decimal day: date lines: {string: Line} top: Size?
          counts: {int: int} sum: int
          command c(rate: int = 1) => {}
          shared event e(note: string, memo: string, x: int indexed, price: decimal, size: Size) { BODY } }";
    let cases = [
        ("", "note: string, memo: string", "note: string was memo", "stored"),
        ("", "n: int, size: Size }", "n: int was size }", "callers replay"),
        ("", "day: date", "day: string", "replay"),
        ("", "rate: int = 1", "rate: int = 2", "callers"),
        ("", " indexed", "", "callers"),
        ("self.total += price", "decimal", "string", "replay"),
        ("for k, v in self.counts { self.sum = v }", "{int: int}", "{string: int}", "replay"),
        ("self.lines[note].n += 1", "{ n: int", "{ n: int = 5", "replay"),
        ("self.lines[note].n += 1", "s, m", "m, s", "replay"),
        ("self.lines[note].n += 1", "s, m", "s, m, l", ""),
        ("for i in [x, 1] { self.sum += i }", "[x, 1]", "{x, 1}", "replay"),
        ("self.text = size.to_string()", "s, m", "s, mid was m", "callers replay"),
        ("self.top = [size, Size.s].to_set().first()", "s, m", "m, s", "replay"),
        ("self.top = size", "s, m", "m, s", ""),
        ("self.total += x", "x: int", "x: decimal", ""),
    ];
    for (body, old, new, expected) in cases {
        let before = model.replace("BODY", body);
        let folder = Folder::with(&[("old.actor", &before), ("new.actor", &before.replace(old, new))]);
        let found = folder.ensue("breaking new.actor --against old.actor --format json").json();
        let mut codes =
            Vec::from_iter(found["diagnostics"].as_array().unwrap().iter().map(|it| it["code"].as_str().unwrap()));
        codes.dedup();
        assert_eq!(codes.join(" "), expected, "{body}: {old} to {new}: {found:#}");
    }
}
