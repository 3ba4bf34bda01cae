//! A throwaway Redis.

use std::process::Command;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use super::supervisor::{Supervisor, free_port, locate, password};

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
        Self::with(password(), &[])
    }

    /// Starts a Redis Cluster of three servers, each with a third of the keys and no replica.
    pub fn cluster() -> [Self; 3] {
        let (password, bus_ports) = (password(), [(); 3].map(|()| free_port().to_string()));
        let start = |port: &String| Self::with(password.clone(), &["--cluster-enabled", "yes", "--cluster-port", port]);
        let servers = bus_ports.each_ref().map(start);
        for (server, slots) in servers.iter().zip(["0 5460", "5461 10922", "10923 16383"]) {
            server.ask(&format!("CLUSTER ADDSLOTSRANGE {slots}"));
            server.ask(&format!("CLUSTER MEET 127.0.0.1 {} {}", servers[0].port(), bus_ports[0]));
        }
        let is_whole = || servers.iter().all(|server| server.ask("CLUSTER INFO").contains("cluster_state:ok"));
        let mut looks = (0..1200).inspect(|_| std::thread::sleep(Duration::from_millis(100)));
        assert!(looks.any(|_| is_whole()), "the servers did not form a cluster");
        servers
    }

    fn with(password: String, more: &[&str]) -> Self {
        let arguments = [more, &["--bind", "127.0.0.1", "--save", "", "--requirepass", &password, "--port"]].concat();
        let mut supervisor = Supervisor::new(&locate("redis-server", Vec::new(), "redis-server"), &arguments, "KILL");
        supervisor.start();
        Self { supervisor, password, prefixes: AtomicU32::new(0) }
    }

    /// Its URL.
    pub fn url(&self) -> String {
        format!("redis://:{}@127.0.0.1:{}", self.password, self.supervisor.port)
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.supervisor.port
    }

    /// What `redis-cli` prints for a command.
    pub fn ask(&self, command: &str) -> String {
        let mut client = Command::new(locate("redis-cli", Vec::new(), "redis-tools"));
        client.env("REDISCLI_AUTH", &self.password).args(["-h", "127.0.0.1", "-p", &self.port().to_string()]);
        let output = client.args(command.split(' ')).output().expect("the client starts");
        String::from_utf8_lossy(&output.stdout).trim_end().to_owned()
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
