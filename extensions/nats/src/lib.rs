//! A cluster that survives losing a node, and a message bus, both on NATS JetStream.
//!
//! Each partition's log is a stream of three replicas, which supplies the quorum. Nodes that host a partition apply
//! its stream in order to a SQLite file, and answer reads from that. Every write names the sequence that it expects
//! the stream to have, so two nodes that both think they coordinate can slow each other but never fork the log.
//!
//! ```no_run
//! use ensue_nats::Nats;
//!
//! # async fn start(builder: ensue::Builder) -> ensue::Result<()> {
//! let runtime = builder.nats().connect("nats://n1,n2,n3/bank?node=a&data=/var/lib/bank").await?;
//! # Ok(())
//! # }
//! ```
//!
//! [`NatsBus`] works with any store.
//!
//! # The URL
//!
//! It is `nats://[USER:PASSWORD@]SERVER[,SERVER…][/NAME][?SETTING=VALUE&…]`. The name, `ensue` by default, starts every
//! stream's name and subject.
//!
//! | Setting | Default | Meaning |
//! |---|---|---|
//! | `data` | none | The folder for this node's copies of partitions. A node without one reads through those that have one. |
//! | `node` | the host's name | This node's id. |
//! | `partitions` | 4 | How many partitions a new cluster has, up to 256. It cannot change later. |
//! | `hosts` | 3 | How many nodes keep a copy of each partition. |
//! | `replicas` | 3, or 1 on a lone server | How many NATS servers keep each new stream. |
//! | `max_bytes` | none | The most that each new stream may hold, such as `10GB`. A full stream refuses writes. |
//! | `timeout` | `12s` | How long a read or write waits for a quorum. |
//! | `durability` | `checked` | `assumed` skips the check that the servers flush each write. |
//! | `discover` | `true` | Whether to connect to servers that the listed ones tell of. |
//! | `token`, `nkey`, `credentials` | | A token, the path of a file with an NKey seed, or that of a `.creds` file. |
//! | `tls`, `tls_ca`, `tls_cert`, `tls_key` | | `tls=true` requires TLS, as do the others, which are paths of PEM files. `tls=first` suits `handshake_first`. |
//! | `system_user`, `system_password`, `system_nkey`, `system_credentials` | | A user of the system account, for that check. |

mod bus;
mod calls;
mod checkpoints;
mod client;
mod cluster;
mod failover;
mod failure;
mod groups;
mod host;
mod link;
mod log;
mod login;
mod membership;
mod meters;
mod node;
mod options;
mod pacing;
mod partition;
mod placement;
mod publish;
mod quorum;
mod routing;
mod setup;
mod shortcuts;
mod talk;
mod wire;

pub use bus::NatsBus;
pub use cluster::Nats;
#[doc(hidden)]
pub use cluster::NatsCluster;
use ensue::__private::extension::{lock, random_token as token};
use options::NatsOptions;

/// What a cluster needs besides a network, for the simulated one in Ensue's tests.
#[doc(hidden)]
pub mod __private {
    pub use crate::membership::{Cluster, Node};
    pub use crate::routing::ClusterRouter;
}
