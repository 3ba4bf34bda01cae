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
    settings: Vec<String>,
    pub(super) password: String,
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
        let settings: Vec<_> = settings.iter().map(|&setting| setting.to_owned()).collect();
        let mut supervisor = supervise(&settings);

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
        Self { supervisor, settings, password, schemas: AtomicU32::new(0) }
    }

    /// Starts an asynchronous hot standby on a port of its own. It has all that was committed before this call.
    ///
    /// It follows this server until it is stopped, so stop it to make a failover lose the commits that come later.
    pub fn standby(&self) -> Self {
        let mut supervisor = supervise(&self.settings);
        let copy = ["--pgdata=data", "--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--dbname"];
        run(&supervisor, "pg_basebackup", &[&copy[..], &[&self.url()]].concat());
        supervisor.start();
        let schemas = AtomicU32::new(self.schemas.load(Ordering::Relaxed));
        Self { supervisor, settings: self.settings.clone(), password: self.password.clone(), schemas }
    }

    /// Makes a running standby a primary. Its sessions go on.
    pub fn promote(&self) {
        run(&self.supervisor, "pg_ctl", &["promote", "--pgdata=data", "--wait", "--timeout=600"]);
    }

    /// Stops this server, and puts a standby in its place as the primary, so that the same URL leads to that.
    ///
    /// The standby may be running or stopped. A stopped one gets nothing more from this server.
    pub fn fail_over_to(&mut self, mut standby: Self) {
        self.crash();
        standby.stop();
        standby.resume();
        standby.promote();
        standby.stop();
        standby.supervisor.port = self.port();
        standby.resume();
        self.supervisor = standby.supervisor;
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.supervisor.port
    }

    /// The URL of its database, as a superuser.
    pub fn url(&self) -> String {
        format!("postgres://ensue:{}@127.0.0.1:{}/postgres", self.password, self.supervisor.port)
    }

    /// The URL of a store in a schema that nobody has used. More settings can follow an `&`.
    pub fn empty_store(&self) -> String {
        format!("{}?schema=store_{}", self.url(), self.schemas.fetch_add(1, Ordering::Relaxed))
    }

    /// Replaces files in its data folder, such as `server.crt` or `pg_hba.conf`, and restarts it.
    pub fn restart_with_files(&mut self, files: &[(&str, &[u8])]) {
        self.stop();
        files.iter().for_each(|(name, contents)| self.supervisor.write(&format!("data/{name}"), contents));
        self.resume();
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

fn supervise(settings: &[String]) -> Supervisor {
    let ours = ["listen_addresses=127.0.0.1", "unix_socket_directories=", "max_connections=300"];
    let settings = ours.into_iter().chain(settings.iter().map(String::as_str)).flat_map(|setting| ["-c", setting]);
    let arguments: Vec<_> = ["-D", "data"].into_iter().chain(settings).chain(["-p"]).collect();
    Supervisor::new(&program("postgres"), &arguments, "QUIT")
}

/// Runs one of PostgreSQL's programs in a server's folder.
fn run(supervisor: &Supervisor, name: &str, arguments: &[&str]) {
    let output = supervisor.command(&program(name)).args(arguments).output().expect("the program starts");
    assert!(output.status.success(), "{name} failed:\n{}", String::from_utf8_lossy(&output.stderr));
}

/// Debian keeps the server's programs off the `PATH`, in a folder for each version.
fn program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let mut folders: Vec<_> = versions.map(|version| version.path().join("bin")).collect();
    folders.sort_by(|a, b| b.cmp(a));
    locate(name, folders, "postgresql")
}
