//! Throwaway NATS servers with JetStream.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use super::supervisor::{Supervisor, free_port, password};
use super::{Proxy, repository};

/// One NATS server or a cluster of three, which stop and are deleted when this is dropped or the process ends.
///
/// They are named `n0`, `n1` and `n2`. The user `ensue` has JetStream, and the user `system` is in the system account.
#[derive(Debug)]
pub struct Nats {
    servers: Vec<Supervisor>,
    password: String,
    /// The link by which one server dials another.
    routes: Vec<([usize; 2], Proxy)>,
    names: AtomicU32,
}

impl Nats {
    /// The cluster that this process's tests share.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Nats> = LazyLock::new(Nats::cluster);
        &SHARED
    }

    /// Starts three servers that flush every write.
    pub fn cluster() -> Self {
        Self::cluster_with("")
    }

    /// Like [`Nats::cluster`], with more lines in each server's configuration.
    pub fn cluster_with(settings: &str) -> Self {
        Self::three(false, settings)
    }

    /// Like [`Nats::cluster`], with proxies between the servers, so that [`Nats::isolate`] works.
    pub fn cluster_with_links() -> Self {
        Self::three(true, "")
    }

    /// Starts one server with NATS's defaults, but for some lines of configuration.
    pub fn alone(settings: &str) -> Self {
        let mut nats = Self::none();
        nats.add(&format!("jetstream {{ store_dir: data }}\n{settings}"));
        nats
    }

    /// Starts one server that has no users but those of some lines of configuration.
    pub fn with_logins(settings: &str) -> Self {
        let mut nats = Self::none();
        nats.start(&format!("jetstream {{ store_dir: data }}\n{settings}"));
        nats
    }

    fn none() -> Self {
        Self { servers: Vec::new(), password: password(), routes: Vec::new(), names: AtomicU32::new(0) }
    }

    fn three(has_links: bool, settings: &str) -> Self {
        let (mut nats, ports) = (Self::none(), [(); 3].map(|()| free_port()));
        // Servers also dial the addresses that others advertise, which would get around the links.
        let dead_end = has_links.then(|| Proxy::to(ports[0])).inspect(Proxy::cut);
        let advertised = dead_end.as_ref().map(|proxy| format!("advertise: '127.0.0.1:{}'", proxy.port()));
        for (from, port) in ports.into_iter().enumerate() {
            let mut routes = Vec::new();
            for (to, mut port) in ports.into_iter().enumerate().filter(|(to, _)| *to != from) {
                if has_links {
                    let proxy = Proxy::to(port);
                    port = proxy.port();
                    nats.routes.push(([from, to], proxy));
                }
                routes.push(format!("'nats://127.0.0.1:{port}'"));
            }
            let (routes, advertised) = (routes.join(","), advertised.as_deref().unwrap_or_default());
            nats.add(&format!(
                "jetstream {{ store_dir: data, sync_interval: always }}
                cluster {{ name: test, listen: '127.0.0.1:{port}', routes: [{routes}], ping_interval: '2s'\n{advertised} }}
                {settings}"
            ));
        }
        nats.routes.extend(dead_end.map(|proxy| ([usize::MAX; 2], proxy)));
        nats
    }

    fn add(&mut self, settings: &str) {
        let password = &self.password;
        self.start(&format!(
            "accounts {{
                APP {{ jetstream: enabled, users: [{{ user: ensue, password: '{password}' }}] }}
                SYS {{ users: [{{ user: system, password: '{password}' }}] }}
            }}
            system_account: SYS
            {settings}"
        ));
    }

    fn start(&mut self, settings: &str) {
        let configuration = format!("server_name: n{}\nhost: '127.0.0.1'\n{settings}\n", self.servers.len());
        let mut server = Supervisor::as_this_user(&program(), &["--config", "nats.conf", "--port"], "KILL");
        std::fs::write(server.folder().join("nats.conf"), configuration).expect("the folder is writable");
        server.start();
        self.servers.push(server);
    }

    /// The password of both users.
    pub fn password(&self) -> &str {
        &self.password
    }

    /// Each server's port for clients.
    pub fn ports(&self) -> Vec<u16> {
        self.servers.iter().map(|server| server.port).collect()
    }

    /// The URL of a cluster or bus with this name. More settings can follow an `&`.
    pub fn url(&self, name: &str) -> String {
        let servers: Vec<_> = self.ports().iter().map(|port| format!("127.0.0.1:{port}")).collect();
        format!("nats://ensue:{}@{}/{name}?durability=assumed", self.password, servers.join(","))
    }

    /// A name for a cluster or bus that nobody has used.
    pub fn unused_name(&self) -> String {
        format!("test{}", self.names.fetch_add(1, Ordering::Relaxed))
    }

    /// Kills a server, and keeps its data.
    pub fn kill(&mut self, server: usize) {
        self.servers[server].stop("KILL");
    }

    /// Starts a server again after a kill, on the same ports and data.
    pub fn resume(&mut self, server: usize) {
        self.servers[server].start();
    }

    /// Cuts a server off from the other servers, though not from its clients.
    pub fn isolate(&self, server: usize) {
        assert!(!self.routes.is_empty(), "this cluster has no links to cut");
        self.links_of(server).for_each(Proxy::cut);
    }

    /// Ends a server's isolation.
    pub fn rejoin(&self, server: usize) {
        self.links_of(server).for_each(Proxy::mend);
    }

    fn links_of(&self, server: usize) -> impl Iterator<Item = &Proxy> {
        self.routes.iter().filter(move |(ends, _)| ends.contains(&server)).map(|(_, proxy)| proxy)
    }
}

/// The script that fetches the server also knows where one is.
fn program() -> PathBuf {
    static FOUND: LazyLock<PathBuf> = LazyLock::new(|| {
        let script = repository().join("scripts/find-nats-server");
        let found = std::process::Command::new(script).output().expect("the script starts");
        assert!(found.status.success(), "{}", String::from_utf8_lossy(&found.stderr));
        String::from_utf8_lossy(&found.stdout).trim_end().into()
    });
    FOUND.clone()
}
