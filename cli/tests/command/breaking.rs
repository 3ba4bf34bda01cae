//! How `breaking` finds the old model. Its verdicts meet the runtime in `ensue-tests`.

use std::fs;

use crate::folder::{DOOR, Folder, finish};

const PARTS: &str = "namespace home\nrecord Guest { name: string }\n";

fn committed() -> Folder {
    let door = format!("import \"../shared parts/é.actor\"\n{}", DOOR.replace("by: string", "by: Guest"));
    let folder = Folder::with(&[("app/door.actor", &door), ("shared parts/é.actor", PARTS)]);
    ["init -q", "add .", "commit -qm first", "tag v1"].into_iter().for_each(|words| folder.git(words));
    folder
}

#[test]
fn a_git_ref_brings_its_own_imports_from_any_folder() {
    let folder = committed();
    folder.ensue("breaking --against v1").ok();
    folder.write("shared parts/é.actor", PARTS.replace("string", "int"));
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
fn what_cannot_be_compared_is_an_error() {
    let folder = committed();
    folder.ensue("breaking --against v2").fails_with("`v2` is neither a path nor a git commit");
    folder.write("old/door.actor", "actor {");
    folder.ensue("breaking app --against old").fails_with("the model at `old` has errors");
    folder.ensue("breaking old --against v1").fails_with("old/door.actor:1:7");
}
