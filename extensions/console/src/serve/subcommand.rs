//! `serve`: the API on a port of its own, with a Prometheus recorder.

use std::fs::File;
use std::io::BufReader;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use metrics_exporter_prometheus::{Matcher, PrometheusBuilder, PrometheusHandle};
use serde_json::json;
use tokio::net::TcpListener;

use super::connection::Timeouts;
use super::guard::{Guard, is_loopback};
use super::listen::{Seats, Server};
use super::{Api, DEFAULT_CLIENT_SECONDS, DEFAULT_STREAMS};
use crate::command_line::program_name;
use crate::{Failure, Session, Status, Subcommand, lines};

const TOKEN_VARIABLE: &str = "ENSUE_TOKEN";
const SECONDS_BUCKETS: [f64; 12] = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0, 30.0];
const BATCH_BUCKETS: [f64; 7] = [1.0, 4.0, 16.0, 64.0, 256.0, 1024.0, 4096.0];
/// The recorder keeps every sample until a scrape or an upkeep folds it into its bucket.
const UPKEEP: Duration = Duration::from_secs(5);

/// Serve the HTTP API and the web inspector
#[derive(clap::Args)]
pub(crate) struct Serve {
    /// A port on loopback, or IP:PORT; any other address needs a token
    #[arg(long, value_name = "ADDRESS", env = "ENSUE_LISTEN", default_value = "127.0.0.1:8080", value_parser = address)]
    listen: SocketAddr,
    /// Require the bearer token in this file; ENSUE_TOKEN may hold it instead
    #[arg(long, value_name = "PATH")]
    token_file: Option<PathBuf>,
    /// Also answer to this name; may be repeated
    #[arg(long, value_name = "HOST")]
    allow_host: Vec<String>,
    /// Refuse every command
    #[arg(long)]
    read_only: bool,
    /// Keep at most this many event streams open
    #[arg(long, value_name = "COUNT", default_value_t = DEFAULT_STREAMS)]
    max_streams: u16,
    /// Drop a client that takes this long to send its request, or reads nothing for this long
    #[arg(long, value_name = "SECONDS", default_value_t = DEFAULT_CLIENT_SECONDS)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    client_timeout: u16,
    /// Close a connection this long after its last reply; keep it above a load balancer's own idle timeout
    #[arg(long, value_name = "SECONDS", default_value_t = 75, value_parser = clap::value_parser!(u16).range(1..))]
    idle_timeout: u16,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let port = text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>();
    (port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse()))
        .map_err(|_| "expected a port, or an address such as 127.0.0.1:8080 or [::1]:8080")
}

impl Serve {
    /// No option takes the token itself, since other users of the machine can see a command line.
    fn token(&self) -> Result<Option<String>, Failure> {
        let token = match &self.token_file {
            // The path is left out of the message, in case it is the token by mistake.
            Some(path) => (File::open(path).map_err(|error| error.to_string()))
                .and_then(|file| lines::read_payload(BufReader::new(file)).map_err(|_| "it is not text".to_owned()))
                .map(Some)
                .map_err(|problem| Failure::usage(format_args!("cannot read the `--token-file`: {problem}")))?,
            None => std::env::var_os(TOKEN_VARIABLE).map(|token| token.to_string_lossy().into_owned()),
        };
        if token.is_none() && !is_loopback(self.listen.ip()) {
            return Err(Failure::usage(format_args!(
                "`{}` is not loopback, so it needs a token; set `{TOKEN_VARIABLE}` or pass `--token-file`",
                self.listen
            )));
        }
        Ok(token.map(|token| token.trim().to_owned()))
    }
}

impl Subcommand for Serve {
    const NAME: &str = "serve";

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let guard = Guard { token: self.token()?, hosts: self.allow_host };
        guard.check_settings()?;
        let (recorder, stop) = (install_recorder(), session.stop().clone());
        let client_timeout = Duration::from_secs(self.client_timeout.into());
        let seats = Seats::within_file_limit(self.max_streams.into());
        let mut api = Api { guard, client_timeout, ..Api::new(session.runtime().await?) }
            .title(program_name())
            .read_only(self.read_only)
            .max_streams(seats.streams)
            .close_streams_on(async move {
                stop.requested().await;
            });
        if let Some(recorder) = recorder {
            api = api.metrics(move || recorder.render());
        }

        let cannot_listen = |error| Failure::io(&format!("listen on `{}`", self.listen), &error);
        let listener = TcpListener::bind(self.listen).await.map_err(cannot_listen)?;
        let url = format!("http://{}/", listener.local_addr().map_err(cannot_listen)?);
        let _nobody_need_read = session.print(&json!({ "url": url }), format_args!("listening on {url}"));
        let timeouts = Timeouts { client: client_timeout, idle: Duration::from_secs(self.idle_timeout.into()) };
        let server = Server { listener, router: api.router()?, seats, timeouts };
        server.run(session.stop().requested()).await;
        Ok(Status::Success)
    }
}

/// `None` when the application has a recorder of its own.
fn install_recorder() -> Option<PrometheusHandle> {
    let builder = PrometheusBuilder::new().set_buckets(&SECONDS_BUCKETS).ok()?;
    let builder = builder.set_buckets_for_metric(Matcher::Full("ensue_commit_commands".into()), &BATCH_BUCKETS).ok()?;
    let recorder = builder.install_recorder().ok()?;
    let kept = recorder.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(UPKEEP).await;
            kept.run_upkeep();
        }
    });
    Some(recorder)
}
