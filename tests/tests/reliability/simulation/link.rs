//! One process's way to its adapters, on which any call can be delayed, fail, or lose its answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ensue::adapter::{StoreError, StoreErrorKind};
use tokio::runtime::Handle;

use super::journal::Journal;
use super::weather::Weather;

pub type Result<T> = std::result::Result<T, StoreError>;

/// The message of every error that the weather makes.
pub const INJECTED: &str = "bad weather";

pub fn injected<T>(kind: StoreErrorKind) -> Result<T> {
    Err(StoreError::new(kind, INJECTED))
}

#[derive(Clone)]
pub struct Link {
    pub weather: Arc<Weather>,
    pub journal: Arc<Journal>,
    /// Where a database's driver runs, in real time.
    driver: Option<Handle>,
    is_cut: Arc<AtomicBool>,
}

impl Link {
    pub fn new(weather: &Arc<Weather>, journal: &Arc<Journal>, driver: Option<Handle>) -> Self {
        Self { weather: Arc::clone(weather), journal: Arc::clone(journal), driver, is_cut: Arc::default() }
    }

    /// As when the process dies: what it has sent still arrives, but it sends and hears nothing more.
    pub fn cut(&self) {
        self.is_cut.store(true, Ordering::Relaxed);
    }

    async fn hang_if_cut(&self) {
        if self.is_cut.load(Ordering::Relaxed) {
            std::future::pending().await
        }
    }

    /// The simulation stands still while a database works, so that a seed has one schedule on every store.
    pub async fn at_once<T: Send>(&self, call: impl Future<Output = T> + Send) -> T {
        match &self.driver {
            None => call.await,
            Some(driver) => std::thread::scope(|scope| scope.spawn(|| driver.block_on(call)).join().unwrap()),
        }
    }

    pub async fn read<T: Send>(&self, part: &'static str, call: impl Future<Output = Result<T>> + Send) -> Result<T> {
        self.round_trip(part, self.at_once(call)).await
    }

    pub async fn write<T: Send + 'static>(
        &self,
        part: &'static str,
        call: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let link = self.clone();
        self.deliver(part, async move { link.at_once(call).await }).await
    }

    /// A round trip whose outcome the caller may not learn.
    pub async fn deliver<T: Send + 'static>(
        &self,
        part: &'static str,
        call: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let unknown = || injected(StoreErrorKind::OutcomeUnknown);
        let mishap = async {
            if self.weather.strikes(part, "never arrives") {
                return unknown();
            }
            if self.weather.strikes(part, "arrives after its error") {
                let arrival = self.weather.much_later();
                tokio::spawn(async move {
                    tokio::time::sleep_until(arrival).await;
                    call.await
                });
                return unknown();
            }
            let answer = call.await;
            if self.weather.strikes(part, "loses its acknowledgement") { unknown() } else { answer }
        };
        self.round_trip(part, mishap).await
    }

    async fn round_trip<T>(&self, part: &'static str, call: impl Future<Output = Result<T>>) -> Result<T> {
        self.hang_if_cut().await;
        self.weather.note_call(part);
        let connection = self.weather.connection();
        self.weather.travel(part).await;
        let answer = match self.weather.strikes(part, "fails") || connection != self.weather.connection() {
            true => injected(StoreErrorKind::Unavailable),
            false => call.await,
        };
        self.weather.travel(part).await;
        self.hang_if_cut().await;
        match connection == self.weather.connection() {
            true => answer,
            false if part == "commit" => injected(StoreErrorKind::OutcomeUnknown),
            false => injected(StoreErrorKind::Unavailable),
        }
    }
}
