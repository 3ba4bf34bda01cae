//! The runtime's side of a cluster: it sends each command to the node that coordinates its partition.

#[path = "../../../extensions/nats/src/routing.rs"]
mod forward;
#[path = "../../../extensions/nats/src/membership.rs"]
mod membership;
#[path = "reach.rs"]
mod placement;
mod wire;

pub(crate) use forward::ClusterRouter;
pub use membership::{Cluster, Node};
pub(crate) use placement::reach_of;
pub use placement::{Placement, Reach};
