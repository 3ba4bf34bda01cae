//! Follows `docs/tutorial.md` as its reader would: each command is run, and each edit made.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::{env, fs};

use ensue_test_servers::{Folder, repository, share_builds};

const TUTORIAL: &str = include_str!("../../../docs/tutorial.md");
const MODEL: &str = "src/stock.actor";
const DEFAULT_ADDRESS: &str = "127.0.0.1:8080";

#[test]
fn every_command_prints_what_the_page_shows() {
    let home = Folder::with(&[]);
    std::os::unix::fs::symlink(repository(), home.path("ensue")).unwrap();
    let mut reader = Reader { folder: home.path(""), server: None, address: String::new() };
    let (mut commands, mut surprises) = (0, String::new());

    for block in TUTORIAL.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("actor", quoted) => assert!(reader.model().contains(quoted), "the model lacks:\n{quoted}"),
            ("diff", edit) => reader.edit(edit),
            ("console", session) => {
                for step in format!("\n{session}").split("\n$ ").skip(1) {
                    let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
                    let printed = reader.run(command);
                    if !fits(shown.trim(), printed.trim()) {
                        surprises += &format!("$ {command}\n{printed}\n");
                    }
                    commands += 1;
                }
            }
            (language, _) => assert_eq!(language, "sh", "only the installation is left to scripts/check-packages"),
        }
    }
    assert!(surprises.is_empty(), "the page shows otherwise:\n{surprises}");
    assert!(commands > 0 && reader.server.is_some());
}

/// Whether the texts are equal, where `…` stands for any part of a line.
fn fits(shown: &str, printed: &str) -> bool {
    let Some((start, rest)) = shown.split_once('…') else { return shown == printed };
    printed.strip_prefix(start).is_some_and(|printed| {
        let line_end = printed.find('\n').unwrap_or(printed.len());
        (0..=line_end).filter_map(|skipped| printed.get(skipped..)).any(|printed| fits(rest, printed))
    })
}

struct Reader {
    folder: PathBuf,
    server: Option<Child>,
    /// Where the server really listens, since the page's port may be taken.
    address: String,
}

impl Reader {
    fn model(&self) -> String {
        fs::read_to_string(self.folder.join(MODEL)).unwrap()
    }

    fn edit(&self, diff: &str) {
        let without = |mark: char| -> String {
            let lines = diff.lines().filter(|line| !line.starts_with(mark));
            lines.map(|line| format!("{}\n", line.get(1..).unwrap_or_default())).collect()
        };
        let (model, before) = (self.model(), without('+'));
        assert_eq!(model.matches(&before).count(), 1, "no one place for:\n{diff}");
        fs::write(self.folder.join(MODEL), model.replace(&before, &without('-'))).unwrap();
    }

    fn run(&mut self, command: &str) -> String {
        if let Some(project) = command.strip_prefix("cd ") {
            self.folder.push(project);
            fs::copy(repository().join("Cargo.lock"), self.folder.join("Cargo.lock")).unwrap();
            String::new()
        } else if command.ends_with(" serve") {
            self.serve(command)
        } else {
            let output = self.shell(&command.replace(DEFAULT_ADDRESS, &self.address)).output().unwrap();
            String::from_utf8(output.stdout).unwrap()
        }
    }

    fn serve(&mut self, command: &str) -> String {
        let server = self.shell(command).env("ENSUE_LISTEN", "0").stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(self.server.insert(server).stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        assert!(line.contains("http://127.0.0.1:"), "{line}");
        self.address = line.split('/').nth(2).unwrap().to_owned();
        line.replace(&self.address, DEFAULT_ADDRESS)
    }

    fn shell(&self, command: &str) -> Command {
        let installed = Path::new(env!("CARGO_BIN_EXE_ensue")).parent().unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("exec {command} 2>&1")]).current_dir(&self.folder);
        shell.env("PATH", format!("{}:{}", installed.display(), env::var("PATH").unwrap())).env("no_proxy", "*");
        for setting in ["CLICOLOR_FORCE", "ENSUE_STORE", "ENSUE_TOKEN", "RUST_LOG"] {
            shell.env_remove(setting);
        }
        share_builds(&mut shell);
        shell
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        if let Some(server) = &mut self.server {
            let _ended = server.kill().and_then(|()| server.wait());
        }
    }
}
