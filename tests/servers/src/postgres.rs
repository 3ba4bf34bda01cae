//! A throwaway PostgreSQL.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use super::supervisor::{Supervisor, locate, password};

/// A PostgreSQL server, which stops and is deleted when this is dropped or the process ends.
///
/// Where the server has ICU, its database sorts text as English does, not by bytes.
#[derive(Debug)]
pub struct Postgres {
    supervisor: Supervisor,
    password: String,
    schemas: AtomicU32,
}

impl Postgres {
    /// The server that this process's tests share.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Postgres> = LazyLock::new(Postgres::start);
        &SHARED
    }

    /// Starts a server for one test, which may stop it. It skips `fsync`, since only a power cut could tell.
    pub fn start() -> Self {
        Self::start_with(&["fsync=off"])
    }

    /// Starts a server with PostgreSQL's defaults, but for settings such as `max_connections=5`.
    pub fn start_with(settings: &[&str]) -> Self {
        let ours = ["listen_addresses=127.0.0.1", "unix_socket_directories=", "max_connections=300"];
        let settings = ours.iter().chain(settings).flat_map(|setting| ["-c", setting]);
        let arguments: Vec<_> = ["-D", "data"].into_iter().chain(settings).chain(["-p"]).collect();
        let mut supervisor = Supervisor::new(&program("postgres"), &arguments, "QUIT");

        let password = password();
        std::fs::write(supervisor.folder().join("password"), &password).expect("the folder is writable");
        let initdb = |collation: &[&str]| {
            let mut initdb = supervisor.command(&program("initdb"));
            initdb.args(["data", "--username=ensue", "--pwfile=password", "--auth=password", "--encoding=UTF8"]);
            initdb.args(["--no-sync", "--locale=C"]).args(collation).output().expect("initdb starts")
        };
        if !initdb(&["--locale-provider=icu", "--icu-locale=en-US"]).status.success() {
            let plain = initdb(&[]);
            assert!(plain.status.success(), "initdb failed:\n{}", String::from_utf8_lossy(&plain.stderr));
        }
        supervisor.start();
        Self { supervisor, password, schemas: AtomicU32::new(0) }
    }

    /// The URL of its database, as a superuser.
    pub fn url(&self) -> String {
        format!("postgres://ensue:{}@127.0.0.1:{}/postgres", self.password, self.supervisor.port)
    }

    /// The URL of a store in a schema that nobody has used. More settings can follow an `&`.
    pub fn empty_store(&self) -> String {
        format!("{}?schema=store_{}", self.url(), self.schemas.fetch_add(1, Ordering::Relaxed))
    }

    /// Shuts down in good order, ending every session.
    pub fn stop(&mut self) {
        self.supervisor.stop("INT");
    }

    /// Stops dead, so that the next start has to recover.
    pub fn crash(&mut self) {
        self.supervisor.stop("QUIT");
    }

    /// Sends SIGKILL to all of its processes at once.
    pub fn kill(&mut self) {
        self.supervisor.kill_with_children();
    }

    /// Starts again after a stop, a crash or a kill, on the same port and data.
    pub fn resume(&mut self) {
        self.supervisor.start();
    }
}

/// Debian keeps the server's programs off the `PATH`, in a folder for each version.
fn program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let mut folders: Vec<_> = versions.map(|version| version.path().join("bin")).collect();
    folders.sort_by(|a, b| b.cmp(a));
    locate(name, folders, "postgresql")
}
