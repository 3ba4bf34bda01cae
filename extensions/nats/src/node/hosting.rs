//! Opens and closes this node's copy of each partition, as the roster asks and as copies fail.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ensue::adapter::StoreError;
use tempfile::TempDir;
use tokio::time::sleep;

use super::Node;
use super::roster::Duty;
use crate::failure::{Result, misconfigured, unavailable};
use crate::host::Host;
use crate::lock;
use crate::log::Log;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// One partition on this node.
pub(crate) struct Seat {
    pub log: Arc<Log>,
    host: Mutex<Option<Arc<Host>>>,
    last_failure: Mutex<Option<StoreError>>,
}

impl Seat {
    pub fn new(log: Arc<Log>) -> Self {
        Self { log, host: Mutex::default(), last_failure: Mutex::default() }
    }

    pub fn host(&self) -> Option<Arc<Host>> {
        lock(&self.host).clone().filter(|host| !host.is_retired())
    }

    /// Why this node has no copy, if it should have one.
    pub fn last_failure(&self) -> Option<StoreError> {
        lock(&self.last_failure).clone()
    }

    pub(super) async fn vacate(&self) {
        let host = lock(&self.host).clone();
        if let Some(host) = host {
            host.close().await;
        }
        *lock(&self.host) = None;
    }
}

/// Where the copies are.
pub(super) enum Folder {
    Kept { path: PathBuf, claim: File },
    Temporary(Mutex<Option<TempDir>>),
}

impl Folder {
    /// Two processes must never share a copy.
    pub fn claim(path: PathBuf) -> Result<Self> {
        let cannot = |cause: &dyn std::fmt::Display| misconfigured(format!("cannot use `{}`: {cause}", path.display()));
        let claim = fs::create_dir_all(&path).and_then(|()| File::create(path.join("lock"))).map_err(|e| cannot(&e))?;
        match claim.try_lock() {
            Ok(()) => Ok(Self::Kept { path, claim }),
            Err(TryLockError::WouldBlock) => Err(cannot(&"another node has it; give this one another `data`, or none")),
            Err(TryLockError::Error(error)) => Err(cannot(&error)),
        }
    }

    pub fn release(&self) {
        match self {
            Self::Kept { claim, .. } => drop(claim.unlock()),
            Self::Temporary(folder) => drop(lock(folder).take()),
        }
    }

    fn of(&self, partition: usize) -> Result<PathBuf> {
        let within = |folder: &Path| folder.join(format!("partition-{partition}"));
        match self {
            Self::Kept { path, .. } => Ok(within(path)),
            Self::Temporary(folder) => match &mut *lock(folder) {
                Some(folder) => Ok(within(folder.path())),
                absent => {
                    tracing::warn!("no node with a `data` folder is running, so this one keeps temporary copies");
                    let made = TempDir::with_prefix("ensue-copies-");
                    let made = made.map_err(|error| unavailable(format!("cannot make a temporary folder: {error}")))?;
                    Ok(within(absent.insert(made).path()))
                }
            },
        }
    }
}

impl Node {
    /// Opens a copy if this node should have one. A new host catches up before anybody hears of it.
    pub(super) async fn take_seat(&self, partition: usize) -> Result<()> {
        if self.roster.duty(partition) == Duty::Host {
            let seat = &self.seats[partition];
            let host = Host::open(&seat.log, &self.folder.of(partition)?).await?;
            (*lock(&seat.host), *lock(&seat.last_failure)) = (Some(Arc::new(host)), None);
            self.declare(|me| _ = (me.copies.insert(partition), me.failed.remove(&partition))).await;
        }
        Ok(())
    }

    pub(super) async fn keep_seat(self: Arc<Self>, partition: usize) {
        let (seat, mut pause) = (&self.seats[partition], FIRST_PAUSE);
        loop {
            let held = lock(&seat.host).clone();
            let outcome = match held {
                Some(host) => self.sit(partition, &host).await,
                None => {
                    self.wait_for(partition, Duty::Host).await;
                    self.take_seat(partition).await.inspect(|()| pause = FIRST_PAUSE)
                }
            };
            if let Err(error) = outcome {
                tracing::error!("this node cannot host `{}`, and will try again: {error}", seat.log.stream);
                *lock(&seat.last_failure) = Some(error);
                self.declare(|me| _ = me.failed.insert(partition)).await;
                sleep(pause).await;
                pause = LONGEST_PAUSE.min(pause * 2);
            }
        }
    }

    /// Hosts a partition until the copy fails or is no longer needed.
    async fn sit(&self, partition: usize, host: &Host) -> Result<()> {
        let retirement = tokio::select! {
            retirement = host.follow() => Some(retirement),
            () = self.wait_for(partition, Duty::None) => None,
        };
        let seat = &self.seats[partition];
        self.declare(|me| _ = me.copies.remove(&partition)).await;
        seat.vacate().await;
        let Some(retirement) = retirement else { return Ok(()) };
        if retirement.is_damaged {
            Host::set_aside(&seat.log, &self.folder.of(partition)?, &retirement.cause)?;
        }
        Err(retirement.cause.clone())
    }

    async fn wait_for(&self, partition: usize, duty: Duty) {
        let mut changes = self.roster.peers.subscribe();
        while self.roster.duty(partition) != duty && changes.changed().await.is_ok() {}
    }
}
