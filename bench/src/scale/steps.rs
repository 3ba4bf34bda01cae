//! The long jobs on a large store. Each runs in a new process, so that the peak memory is its own.

use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use ensue::Recorded;
use ensue::follow::{BoxError, Projection, async_trait};
use ensue::search::Query;
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::{EVENTS_EACH, SETUP};
use crate::banks::Contender;
use crate::banks::ours::searchable::account::{Account, Deposited, Withdrawn};
use crate::child::Job;
use crate::load::open_accounts;
use crate::machine::peak_megabytes;
use crate::places::Place;

const FILLS_IN_FLIGHT: u32 = 1024;

#[derive(Serialize, Deserialize)]
pub enum Step {
    Fill(Range<u32>),
    Stream,
    /// Searches a store that has no index.
    RebuildIndex,
    /// Runs a projection from the start of the log, which a new name makes it do.
    RebuildProjection(String),
}

#[derive(Serialize, Deserialize)]
pub struct Taken {
    pub seconds: f64,
    pub peak_megabytes: f64,
    pub seen: Tally,
}

/// The events that a step read and their sum, or the number of actors that it found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    pub count: u64,
    pub money: i64,
}

impl Tally {
    fn add(&mut self, event: &Recorded) {
        let deposit = event.get::<Deposited>().map(|deposit| deposit.amount);
        self.money += deposit.or_else(|| event.get::<Withdrawn>().map(|withdrawal| -withdrawal.amount)).unwrap_or(0);
        self.count += 1;
    }
}

struct Totals(Arc<Mutex<Tally>>);

#[async_trait]
impl Projection for Totals {
    async fn reset(&mut self, (): &mut ()) -> Result<(), BoxError> {
        *self.0.lock().map_err(|_| "poisoned")? = Tally::default();
        Ok(())
    }

    async fn apply(&mut self, (): &mut (), event: &Recorded) -> Result<(), BoxError> {
        self.0.lock().map_err(|_| "poisoned")?.add(event);
        Ok(())
    }
}

impl Step {
    pub async fn take_in_child(self, place: &Place) -> Result<Taken> {
        Job::Step { url: place.url().to_owned(), step: self }.spawn(&[])?.last_reply().await
    }

    pub async fn take(self, place: Place) -> Result<Taken> {
        let (start, mut seen) = (Instant::now(), Tally::default());
        match self {
            Self::Fill(accounts) => {
                let bank = Contender::Ensue(SETUP).open(&place).await?;
                open_accounts(&bank, accounts, EVENTS_EACH, FILLS_IN_FLIGHT).await?;
                bank.close().await;
            }
            Self::Stream => {
                let runtime = SETUP.builder().connect(place.url()).await?;
                let mut events = runtime.events().stream();
                while let Some(event) = events.try_next().await? {
                    seen.add(&event);
                }
                runtime.shutdown().await;
            }
            Self::RebuildIndex => {
                let runtime = SETUP.builder().connect(place.url()).await?;
                seen.count = runtime.find(Query::<Account>::all()).count().await?;
                runtime.shutdown().await;
            }
            Self::RebuildProjection(name) => {
                let totals = Arc::new(Mutex::default());
                let runtime = SETUP.builder().projection(&name, Totals(totals.clone())).connect(place.url()).await?;
                runtime.wait_for(&name, &runtime.cursor().await?, Duration::from_secs(3_600)).await?;
                runtime.shutdown().await;
                seen = *totals.lock().map_err(|_| anyhow!("the projection panicked"))?;
            }
        }
        Ok(Taken { seconds: start.elapsed().as_secs_f64(), peak_megabytes: peak_megabytes()?, seen })
    }
}
