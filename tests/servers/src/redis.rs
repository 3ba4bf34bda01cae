//! A throwaway Redis.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use super::supervisor::{Supervisor, locate, password};

/// A Redis server that saves nothing, and stops when this is dropped or the process ends.
#[derive(Debug)]
pub struct Redis {
    supervisor: Supervisor,
    password: String,
    prefixes: AtomicU32,
}

impl Redis {
    /// The server that this process's tests share.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Redis> = LazyLock::new(Redis::start);
        &SHARED
    }

    /// Starts a server for one test, which may stop it.
    pub fn start() -> Self {
        let password = password();
        let arguments = ["--bind", "127.0.0.1", "--save", "", "--requirepass", &password, "--port"];
        let mut supervisor = Supervisor::new(&locate("redis-server", Vec::new(), "redis-server"), &arguments, "KILL");
        supervisor.start();
        Self { supervisor, password, prefixes: AtomicU32::new(0) }
    }

    /// Its URL.
    pub fn url(&self) -> String {
        format!("redis://:{}@127.0.0.1:{}", self.password, self.supervisor.port)
    }

    /// A prefix for keys that nobody has used.
    pub fn unused_prefix(&self) -> String {
        format!("test-{}:", self.prefixes.fetch_add(1, Ordering::Relaxed))
    }

    /// Kills it, and so loses its data.
    pub fn stop(&mut self) {
        self.supervisor.stop("KILL");
    }

    /// Starts again after a stop, on the same port.
    pub fn resume(&mut self) {
        self.supervisor.start();
    }
}
