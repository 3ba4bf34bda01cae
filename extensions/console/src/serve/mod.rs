//! The HTTP API and the web inspector.
//!
//! With the feature `serve`, every console has the subcommand `serve`. An application that has a server of its own
//! mounts an [`Api`] instead:
//!
//! ```
//! # fn app(runtime: ensue::Runtime, token: &str) -> Result<axum::Router, ensue_console::Failure> {
//! use ensue_console::serve::{Api, axum};
//!
//! let api = Api::new(runtime).token(token).allow_host("bank.example.com").router()?;
//! Ok(axum::Router::new().nest_service("/ensue", api))
//! # }
//! ```

mod actors;
mod bodies;
mod budget;
mod commands;
mod connection;
mod events;
mod guard;
mod history;
mod inspector;
mod listen;
mod openapi;
mod page;
mod problem;
mod request;
mod socket;
mod status;
mod subcommand;

use std::sync::Arc;
use std::time::Duration;

/// The release of the web framework whose router [`Api::router`] gives.
pub use axum;
use axum::routing::{get, post};
use axum::{Router, middleware};
use ensue::Runtime;
use ensue::model::ActorModel;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
pub(crate) use subcommand::Serve;
use tokio::sync::Semaphore;

use self::budget::Budget;
use self::guard::Guard;
use self::problem::Problem;
use crate::Failure;

const DEFAULT_STREAMS: u16 = 256;
const DEFAULT_CLIENT_SECONDS: u16 = 30;

/// The HTTP API and the inspector over one runtime.
///
/// It cannot see which address its server listens on. Give it a [token](Api::token) unless that is loopback, or the
/// application checks callers itself.
#[must_use = "nothing is served until its `router` is"]
pub struct Api {
    runtime: Runtime,
    title: String,
    guard: Guard,
    is_read_only: bool,
    streams: Arc<Semaphore>,
    pages: Budget,
    client_timeout: Duration,
    metrics: Option<Box<dyn Fn() -> String + Send + Sync>>,
    closing: Shared<BoxFuture<'static, ()>>,
}

type State = axum::extract::State<Arc<Api>>;
type Answer = Result<axum::response::Response, Problem>;

impl Api {
    /// An API that takes commands, needs no token, and answers only to the names of loopback.
    pub fn new(runtime: Runtime) -> Self {
        Self {
            runtime,
            title: "Ensue".to_owned(),
            guard: Guard::default(),
            is_read_only: false,
            streams: Arc::new(Semaphore::new(DEFAULT_STREAMS.into())),
            pages: Budget::default(),
            client_timeout: Duration::from_secs(DEFAULT_CLIENT_SECONDS.into()),
            metrics: None,
            closing: std::future::pending().boxed().shared(),
        }
    }

    /// Names the application in the inspector and the OpenAPI document.
    pub fn title(self, title: impl Into<String>) -> Self {
        Self { title: title.into(), ..self }
    }

    /// Requires `Authorization: Bearer TOKEN`. A token has 16 to 512 visible ASCII characters.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.guard.token = Some(token.into());
        self
    }

    /// Also answers to this `name` or `name:port`, and takes requests from its pages.
    pub fn allow_host(mut self, host: impl Into<String>) -> Self {
        self.guard.hosts.push(host.into());
        self
    }

    /// Sets whether every command is refused.
    pub fn read_only(self, is_read_only: bool) -> Self {
        Self { is_read_only, ..self }
    }

    /// Sets how many event streams may be open at once. The default is 256.
    pub fn max_streams(self, count: usize) -> Self {
        Self { streams: Arc::new(Semaphore::new(count.min(Semaphore::MAX_PERMITS))), ..self }
    }

    /// Serves what `render` returns, in Prometheus's text format, at `/metrics`.
    pub fn metrics(self, render: impl Fn() -> String + Send + Sync + 'static) -> Self {
        Self { metrics: Some(Box::new(render)), ..self }
    }

    /// Ends the event streams when `signal` completes. A graceful shutdown would otherwise wait for them for ever.
    pub fn close_streams_on(self, signal: impl Future<Output = ()> + Send + 'static) -> Self {
        Self { closing: signal.boxed().shared(), ..self }
    }

    /// The routes, to serve as they are or to mount with `nest_service`. It fails on a malformed token or host.
    pub fn router(self) -> Result<Router, Failure> {
        self.guard.check_settings()?;
        let api = Arc::new(self);
        let routes = Router::new()
            .route("/commands/{topic}/{id}", post(commands::send))
            .route("/actors/{actor}", get(actors::find))
            .route("/actors/{actor}/{id}", get(actors::fetch))
            .route("/actors/{actor}/{id}/history", get(history::list))
            .route("/events", get(events::list))
            .route("/events/stream", get(events::stream))
            .route("/projections", get(status::projections))
            .route("/cluster", get(status::cluster))
            .route("/metrics", get(status::metrics))
            .route("/openapi.json", get(openapi::document))
            .route("/inspector/model.json", get(inspector::model))
            .method_not_allowed_fallback(problem::wrong_method)
            .route_layer(middleware::from_fn_with_state(Arc::clone(&api), guard::require_token))
            // These hold no data, and neither a probe nor an address bar can send a token.
            .route("/health", get(status::health).options(status::health))
            .route("/", get(inspector::enter))
            .route("/inspector", get(inspector::add_slash))
            .route("/inspector/", get(inspector::page))
            .route("/inspector/{file}", get(inspector::file));
        Ok((routes.method_not_allowed_fallback(problem::wrong_method).fallback(problem::unknown_route))
            .layer(middleware::from_fn_with_state(Arc::clone(&api), guard::screen))
            .with_state(api))
    }

    /// The name may come with its namespace.
    fn actor(&self, name: &str) -> Option<&ActorModel> {
        self.runtime.model().find(|actor| name.rsplit('.').next() == Some(actor.name))
    }
}
