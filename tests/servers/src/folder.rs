//! A scratch folder to run the `ensue` command in.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::{env, fs};

use serde_json::Value;

/// A temporary folder, which is removed when this is dropped.
pub struct Folder(tempfile::TempDir);

/// A command that has ended.
#[derive(Debug)]
pub struct Ran {
    /// Its exit code.
    pub status: i32,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

impl Ran {
    /// What a successful run printed.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, 0, "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// Asserts that it exited with 1 and named this cause.
    #[track_caller]
    pub fn fails_with(&self, cause: &str) -> &Self {
        assert!(self.status == 1 && self.stderr.contains(cause), "expected `{cause}` in {self:#?}");
        self
    }

    /// Its standard output, as JSON.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).expect("JSON on the standard output")
    }
}

impl Folder {
    /// One that holds these files, each a name and a text.
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().expect("a temporary folder"));
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    /// The full path of a file in it.
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file, and makes the folders above it.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().expect("a parent")).expect("a writable folder");
        fs::write(self.path(name), content).expect("a writable file");
    }

    /// The text of a file.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).expect("a text file")
    }

    /// The command with these words, which spaces separate. Only the tests of `ensue-cli` can call it.
    pub fn command(&self, words: &str) -> Command {
        let program = env::var_os("CARGO_BIN_EXE_ensue").expect("`CARGO_BIN_EXE_ensue`, which `cargo test` sets");
        let mut command = Command::new(program);
        command.args(words.split(' ')).current_dir(self.0.path()).env_remove("CLICOLOR_FORCE").env_remove("NO_COLOR");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs [`Folder::command`] with no input.
    pub fn ensue(&self, words: &str) -> Ran {
        finish(&mut self.command(words), "")
    }

    /// Runs git here. It must succeed.
    pub fn git(&self, words: &str) {
        let mut git = Command::new("git");
        git.args(["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]);
        let output = git.args(words.split(' ')).current_dir(self.0.path()).output().expect("git on the PATH");
        assert!(output.status.success(), "{output:?}");
    }
}

/// Runs a command from [`Folder::command`] with this input.
pub fn finish(command: &mut Command, input: &str) -> Ran {
    let mut child = command.spawn().expect("a command that starts");
    child.stdin.take().expect("a piped input").write_all(input.as_bytes()).expect("an open input");
    let output = child.wait_with_output().expect("its output");
    let text = |bytes| String::from_utf8(bytes).expect("UTF-8");
    Ran {
        status: output.status.code().expect("an exit code"),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}
