//! A crate of a user's own, which cargo builds from the dependencies that are already downloaded.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use crate::repository;

/// Cargo gives a library no `CARGO_TARGET_TMPDIR`, so this finds it from the running test, which is in `debug/deps`.
fn projects() -> PathBuf {
    let test = env::current_exe().expect("the path of the test");
    test.ancestors().nth(3).expect("a test in the target folder").join("tmp/projects")
}

/// Has cargo, under this command, work offline and in the one target folder of all such crates.
pub fn share_builds(command: &mut Command) -> &mut Command {
    command.env("CARGO_TARGET_DIR", projects().join("target")).envs([
        ("CARGO_INCREMENTAL", "0"),
        ("CARGO_NET_OFFLINE", "true"),
        ("CARGO_PROFILE_DEV_DEBUG", "false"),
        ("CARGO_TERM_COLOR", "never"),
    ])
}

/// A crate in the target folder, where it stays after its test.
pub struct Project(PathBuf);

impl Project {
    /// An empty crate whose only dependency is `ensue`, renamed to `actors`.
    pub fn new(name: &str) -> Self {
        let project = Self(projects().join(name));
        if project.0.exists() {
            fs::remove_dir_all(&project.0).expect("a removable project");
        }
        let manifest = format!(
            "[workspace]\n[package]\nname = {name:?}\nedition = \"2024\"\n\
             [dependencies]\nactors = {{ package = \"ensue\", path = {:?}, default-features = false }}\n",
            repository().join("runtime")
        );
        project.write("Cargo.toml", manifest);
        project.write("Cargo.lock", fs::read(repository().join("Cargo.lock")).expect("the lock file"));
        project
    }

    /// Adds lines to its manifest, which ends with the table of dependencies.
    pub fn add_to_manifest(&self, lines: &str) {
        self.write("Cargo.toml", fs::read_to_string(self.0.join("Cargo.toml")).expect("the manifest") + lines);
    }

    /// Writes a file, and makes the folders above it.
    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        let path = self.0.join(path);
        fs::create_dir_all(path.parent().expect("a parent")).expect("a writable folder");
        fs::write(path, content).expect("a writable file");
    }

    /// Whether the command succeeded, and all that it printed.
    pub fn cargo(&self, arguments: &[&str]) -> (bool, String) {
        let mut cargo = Command::new(env!("CARGO"));
        let output = share_builds(&mut cargo).args(arguments).current_dir(&self.0).output().expect("cargo");
        (output.status.success(), String::from_utf8_lossy(&[output.stderr, output.stdout].concat()).into_owned())
    }

    /// What the command printed. It must succeed.
    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> String {
        let (succeeded, output) = self.cargo(arguments);
        assert!(succeeded, "in {}:\n{output:.6000}", self.0.display());
        output
    }
}
