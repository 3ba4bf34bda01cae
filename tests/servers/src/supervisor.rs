//! Runs a server under a shell script, which can clean up even after this process is killed.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

#[derive(Debug)]
pub(super) struct Supervisor {
    script: Child,
    folder: PathBuf,
    pub port: u16,
}

impl Supervisor {
    /// The server's command runs in a new folder, with a port as its last argument, and never as root.
    pub fn new(program: &Path, arguments: &[&str], last_signal: &str) -> Self {
        let folder = new_folder();
        if owner(&folder) == 0 {
            std::os::unix::fs::chown(&folder, Some(NOBODY), Some(NOBODY)).expect("root may give a folder away");
        }
        Self::within(folder, program, arguments, last_signal)
    }

    /// Like `new`, as this process's user, who may be the only one to reach a program in the build folder.
    pub fn as_this_user(program: &Path, arguments: &[&str], last_signal: &str) -> Self {
        Self::within(new_folder(), program, arguments, last_signal)
    }

    fn within(folder: PathBuf, program: &Path, arguments: &[&str], last_signal: &str) -> Self {
        let mut script = command_in(&folder, "bash");
        script.args(["-c", include_str!("supervisor.sh"), "supervisor"]).arg(&folder).arg(last_signal);
        script.arg(program).args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        // In a group of its own, it outlives a Ctrl-C.
        Self { script: script.process_group(0).spawn().expect("bash starts"), folder, port: 0 }
    }

    /// A command that runs where the server does, and as its user.
    pub fn command(&self, program: &Path) -> Command {
        command_in(&self.folder, program)
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Writes a file in the folder that only the server's user can read.
    pub fn write(&self, path: &str, contents: &[u8]) {
        let path = self.folder.join(path);
        std::fs::write(&path, contents).expect("the folder is writable");
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).expect("the file is ours");
        std::os::unix::fs::chown(&path, Some(owner(&self.folder)), None).expect("the folder's owner may have it");
    }

    /// Starts the server: at first on a free port, and from then on on the same.
    pub fn start(&mut self) {
        let known = self.port;
        let mut ports = (0..5).map(|_| if known == 0 { free_port() } else { known });
        self.port = ports.find(|port| self.order(&format!("start {port}"))).unwrap_or_default();
        let log = std::fs::read_to_string(self.folder.join("log")).unwrap_or_default();
        assert!(self.port != 0, "the server did not start:\n{log}");
    }

    pub fn stop(&mut self, signal: &str) {
        assert!(self.order(&format!("stop {signal}")), "the server did not stop");
    }

    pub fn kill_with_children(&mut self) {
        assert!(self.order("kill"), "the server did not die");
    }

    fn order(&mut self, order: &str) -> bool {
        writeln!(self.script.stdin.as_mut().expect("a pipe"), "{order}").expect("the supervisor listens");
        let (pipe, mut answer) = (self.script.stdout.as_mut().expect("a pipe"), String::new());
        BufReader::new(pipe).read_line(&mut answer).expect("the supervisor answers");
        answer == "ok\n"
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        // Waiting closes its input first.
        let _ = self.script.wait();
    }
}

/// Finds a program on the `PATH` or in some other folders, or says what to install.
pub(super) fn locate(program: &str, elsewhere: Vec<PathBuf>, package: &str) -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut places = std::env::split_paths(&path).chain(elsewhere).map(|folder| folder.join(program));
    let advice = format!("`{program}` is missing; run `scripts/test`, or install Debian's `{package}`");
    places.find(|place| place.is_file()).expect(&advice)
}

pub(super) fn password() -> String {
    std::iter::repeat_with(fastrand::alphanumeric).take(24).collect()
}

fn new_folder() -> PathBuf {
    tempfile::Builder::new().prefix("ensue-server-").tempdir().expect("a temporary folder").keep()
}

fn command_in(folder: &Path, program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    command.current_dir(folder).env("LC_ALL", "C");
    if owner(folder) == NOBODY {
        command.uid(NOBODY).gid(NOBODY);
    }
    command
}

fn owner(folder: &Path) -> u32 {
    folder.metadata().expect("the folder exists").uid()
}

/// From below the range for outgoing connections, so that none takes it while the server is stopped.
pub(super) fn free_port() -> u16 {
    let mut ports = std::iter::repeat_with(|| fastrand::u16(12_000..32_000)).take(100);
    ports.find(|&port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok()).expect("a free port")
}
