//! The cluster and the bus, on real NATS servers.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

mod accounts;
mod bus;
mod contract;
mod copies;
mod damage;
mod faults;
mod forwarding;
mod frozen;
mod history;
mod links;
mod logins;
mod nodes;
mod outages;
mod processes;
mod start_up;
mod support;

ensue::actors!("tests/cluster/node/ledger.actor");
