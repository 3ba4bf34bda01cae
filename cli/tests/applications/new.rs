use std::fs;

use crate::folder::{Folder, finish, repository};
use crate::project::Project;

#[test]
fn a_new_project_passes_its_scenario_and_remembers_between_runs() {
    let (folder, project) = (Folder::with(&[]), Project::new("started"));
    finish(folder.command("new started --path").arg(repository()), "").ok();
    for file in ["Cargo.toml", "src/main.rs", "src/stock.actor"] {
        project.write(file, fs::read(folder.path("started").join(file)).unwrap());
    }
    project.write(".cargo/config.toml", "[profile.dev]\ndebug = false\n");

    let tested = project.run(&["test"]);
    assert!(tested.contains("1 passed") && !tested.contains("warning"), "{tested}");
    assert_eq!(project.run(&["run", "-q"]), "10 on the shelf\n7 on the shelf\nrefused: too few (available: 7)\n");
    assert!(project.run(&["run", "-q"]).starts_with("17 on the shelf\n"));
}
