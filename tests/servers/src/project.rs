//! A crate of a user's own, which cargo builds from the dependencies that are already downloaded.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

fn projects() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("projects")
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

pub struct Project(PathBuf);

impl Project {
    /// An empty crate whose only dependency is `ensue`, renamed to `actors`.
    pub fn new(name: &str) -> Self {
        let project = Self(projects().join(name));
        if project.0.exists() {
            fs::remove_dir_all(&project.0).unwrap();
        }
        let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
        let manifest = format!(
            "[workspace]\n[package]\nname = {name:?}\nedition = \"2024\"\n\
             [dependencies]\nactors = {{ package = \"ensue\", path = {:?}, default-features = false }}\n",
            workspace.join("runtime")
        );
        project.write("Cargo.toml", manifest);
        project.write("Cargo.lock", fs::read(workspace.join("Cargo.lock")).unwrap());
        project
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        let path = self.0.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    /// Whether the command succeeded, and all that it printed.
    pub fn cargo(&self, arguments: &[&str]) -> (bool, String) {
        let mut cargo = Command::new(env!("CARGO"));
        let output = share_builds(&mut cargo).args(arguments).current_dir(&self.0).output().unwrap();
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
