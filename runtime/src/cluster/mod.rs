//! The runtime's side of a cluster: it sends each command to the node that coordinates its partition.

mod forward;
mod membership;
mod placement;
mod wire;

pub(crate) use forward::ClusterRouter;
pub use membership::{Cluster, Node};
pub(crate) use placement::reach_of;
pub use placement::{Placement, Reach};
