//! A throwaway PgBouncer.

use super::Postgres;
use super::supervisor::{Supervisor, locate};

/// A PgBouncer with its default settings but for the mode, which stops when this is dropped or the process ends.
#[derive(Debug)]
pub struct PgBouncer {
    supervisor: Supervisor,
    server_port: u16,
}

impl PgBouncer {
    /// Starts one before a server, with a `pool_mode` of `session`, `transaction` or `statement`.
    pub fn before(server: &Postgres, pool_mode: &str) -> Self {
        let program = locate("pgbouncer", vec!["/usr/sbin".into()], "pgbouncer");
        // It takes its port only from the file.
        let script = r#"{ cat settings; echo "listen_port = $1"; } >pgbouncer.ini; exec "$0" pgbouncer.ini"#;
        let mut supervisor = Supervisor::new("bash".as_ref(), &["-c", script, &program.to_string_lossy()], "KILL");
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={}\n[pgbouncer]\npool_mode = {pool_mode}\n\
             listen_addr = 127.0.0.1\nunix_socket_dir =\nauth_file = users\n",
            server.port()
        );
        supervisor.write("settings", settings.as_bytes());
        supervisor.write("users", format!("\"ensue\" \"{}\"\n", server.password).as_bytes());
        supervisor.start();
        Self { supervisor, server_port: server.port() }
    }

    /// Rewrites one of the server's URLs to lead through this.
    pub fn url_for(&self, url: &str) -> String {
        url.replace(&format!(":{}/", self.server_port), &format!(":{}/", self.supervisor.port))
    }
}
