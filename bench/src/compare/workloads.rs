//! What is measured, on whom, and the target for each.

use clap::ValueEnum;

use crate::banks::Contender;
use crate::banks::cqrs::Mode;
use crate::banks::ours::Setup;
use crate::load::Load;
use crate::options::Options;
use crate::places::Store;
use crate::report::{Target, grouped};

pub const IN_FLIGHT: u32 = 64;
pub const PROCESSES: u32 = 4;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Workload {
    /// 1,000 accounts, 64 commands in flight
    Spread,
    /// One account, 64 commands in flight
    Hot,
    /// One caller's median latency
    Latency,
    /// Loading 100,000 events with no snapshot
    Cold,
    /// `spread` with three searchable fields and a command id on each command
    Indexed,
    /// A working set ten times the hot cache
    Evicting,
    /// `spread` from four processes, which share the accounts
    Processes,
    /// `spread` on an annotated struct
    Derive,
    /// Deposits through the HTTP API, from wrk
    Http,
}

impl Workload {
    pub fn runs_on(self, store: Store) -> bool {
        match store {
            Store::Postgres => true,
            Store::Sqlite => self != Self::Processes,
            Store::Memory => matches!(self, Self::Spread | Self::Derive),
        }
    }

    /// For a cold load, `commands` is the number of events.
    pub fn load(self, store: Store, options: &Options) -> Load {
        let (accounts, callers, commands) = match self {
            Self::Hot => (1, IN_FLIGHT, 20_000),
            Self::Latency => (1_000, 1, 1_000),
            Self::Cold => (1, 1, 100_000),
            Self::Evicting => (20_000, IN_FLIGHT, 20_000),
            _ if store == Store::Memory => (1_000, IN_FLIGHT, 40_000),
            _ => (1_000, IN_FLIGHT, 20_000),
        };
        let (accounts, commands) = (options.shrunk(accounts), options.scaled(commands));
        Load { accounts, callers, commands, time_limit: options.time_limit, seed: 0 }
    }

    pub fn title(self, load: Load) -> String {
        let accounts = grouped(load.accounts.into());
        match self {
            Self::Spread => format!("{accounts} accounts, {IN_FLIGHT} in flight"),
            Self::Hot => format!("One hot account, {IN_FLIGHT} in flight"),
            Self::Latency => "One caller, median latency".to_owned(),
            Self::Cold => format!("Cold load of {} events", grouped(load.commands.into())),
            Self::Indexed => "Three searchable fields and command ids".to_owned(),
            Self::Evicting => format!("{accounts} accounts, a tenth of them in the hot cache"),
            Self::Processes => format!("{PROCESSES} processes on the same {accounts} accounts"),
            Self::Derive => "The derive front end".to_owned(),
            Self::Http => format!("HTTP, {IN_FLIGHT} connections from wrk"),
        }
    }

    pub fn unit(self) -> &'static str {
        match self {
            Self::Latency => "ms",
            Self::Cold => "events/s",
            _ => "commands/s",
        }
    }

    /// A bound on Ensue's figure over the best peer's.
    pub fn target(self, store: Store) -> Option<Target> {
        Some(match (self, store) {
            (Self::Spread, Store::Postgres) => Target::AtLeast(8.0),
            (Self::Spread, Store::Sqlite) => Target::AtLeast(15.0),
            (Self::Spread, Store::Memory) => Target::AtLeast(10.0),
            (Self::Hot, Store::Postgres) => Target::AtLeast(50.0),
            (Self::Hot, Store::Sqlite) => Target::AtLeast(500.0),
            (Self::Latency, Store::Postgres) => Target::AtMost(0.6),
            (Self::Latency, Store::Sqlite) => Target::AtMost(1.0),
            (Self::Cold, Store::Postgres) => Target::AtLeast(2.0),
            (Self::Cold, Store::Sqlite) => Target::AtLeast(10.0),
            _ => return None,
        })
    }

    pub fn contenders(self, store: Store, load: Load) -> Vec<Contender> {
        let mut contenders = vec![Contender::Ensue(match self {
            Self::Spread | Self::Hot | Self::Latency | Self::Processes | Self::Http => Setup::Plain,
            Self::Cold => Setup::NoSnapshots,
            Self::Indexed => Setup::SearchableWithIds,
            Self::Evicting => Setup::HotActors(load.accounts.div_ceil(10)),
            Self::Derive => Setup::Derived,
        })];
        if self.target(store).is_some() {
            contenders.extend(self.peers(store, load.callers));
            contenders.extend((store != Store::Memory).then_some(Contender::Raw));
        }
        contenders
    }

    /// Every setting that might win.
    fn peers(self, store: Store, callers: u32) -> Vec<Contender> {
        let pools: &[u32] = match (store, self) {
            (Store::Memory, _) => return vec![Contender::Cqrs { mode: Mode::Events, pool: 0, backoff: false }],
            (Store::Postgres, Self::Spread) => &[16, 4, 48],
            (Store::Postgres, Self::Hot) => &[2, 8],
            (Store::Sqlite, Self::Spread) => &[4, 1, 16],
            (Store::Sqlite, Self::Hot) => &[1, 4],
            // sqlx takes a connection back in the background, so even one caller can use a second.
            (_, Self::Latency) => &[2, 1],
            _ => &[1],
        };
        let backoffs: &[bool] = if self == Self::Hot { &[false, true] } else { &[false] };
        let mut peers = Vec::new();
        for &pool in pools {
            for &backoff in backoffs {
                peers.push(Contender::Cqrs { mode: Mode::Events, pool, backoff });
                // Short histories gain little from a stored state, so there one pool is enough to show it.
                if self == Self::Hot || (self != Self::Cold && pool == pools[0]) {
                    peers.extend([Mode::Snapshots, Mode::Aggregate].map(|mode| Contender::Cqrs {
                        mode,
                        pool,
                        backoff,
                    }));
                }
                if store == Store::Postgres {
                    peers.push(Contender::Esrs { locking: false, pool, backoff });
                }
            }
        }
        if self == Self::Hot {
            peers.push(Contender::Cqrs { mode: Mode::SnapshotsAsDocumented, pool: pools[0], backoff: true });
        }
        if store == Store::Postgres && self != Self::Cold {
            // Each caller holds a connection for its lock and needs another, so a smaller pool deadlocks.
            peers.push(Contender::Esrs { locking: true, pool: callers + callers.min(14) + 2, backoff: false });
        }
        peers
    }
}
