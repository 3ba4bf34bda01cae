//! Ctrl-C and SIGTERM. The first asks the subcommand to stop, and the second ends the process.

use std::io;
use std::sync::Arc;

use tokio::sync::SetOnce;

use crate::{Failure, Status};

/// The request to stop that Ctrl-C or SIGTERM makes. Clones share it.
#[derive(Clone, Debug)]
pub struct StopSignal(Arc<SetOnce<Status>>);

impl StopSignal {
    pub(crate) fn on_signals() -> io::Result<Self> {
        let (mut next_signal, asked) = (listen()?, Arc::new(SetOnce::new()));
        let stop = Self(Arc::clone(&asked));
        tokio::spawn(async move {
            let _set_once = asked.set(next_signal.wait().await);
            std::process::exit(next_signal.wait().await.code().into());
        });
        Ok(stop)
    }

    /// Waits for the request, and gives the status to end with.
    pub async fn requested(&self) -> Status {
        *self.0.wait().await
    }

    /// Awaits `work`, or drops it and fails quietly once a stop is requested.
    pub async fn or<T>(&self, work: impl IntoFuture<Output = T>) -> Result<T, Failure> {
        tokio::select! {
            biased;
            status = self.requested() => Err(Failure::quiet(status)),
            done = work.into_future() => Ok(done),
        }
    }
}

#[cfg(unix)]
struct Signals {
    interrupt: tokio::signal::unix::Signal,
    terminate: tokio::signal::unix::Signal,
}

#[cfg(unix)]
fn listen() -> io::Result<Signals> {
    use tokio::signal::unix::{SignalKind, signal};
    Ok(Signals { interrupt: signal(SignalKind::interrupt())?, terminate: signal(SignalKind::terminate())? })
}

#[cfg(unix)]
impl Signals {
    async fn wait(&mut self) -> Status {
        tokio::select! {
            Some(()) = self.interrupt.recv() => Status::Interrupted,
            Some(()) = self.terminate.recv() => Status::Terminated,
            else => std::future::pending().await,
        }
    }
}

#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
fn listen() -> io::Result<Signals> {
    tokio::signal::windows::ctrl_c().map(Signals)
}

#[cfg(windows)]
impl Signals {
    async fn wait(&mut self) -> Status {
        self.0.recv().await;
        Status::Interrupted
    }
}
