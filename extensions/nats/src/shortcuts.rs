//! A connection to each listed server, so that a write can go straight to its stream's leader. Through any other
//! server, it and its answer would each make one more trip.
//!
//! They only save time. A node that never writes opens none, and a write that one fails is sent the usual way.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_nats::ServerAddr;
use tokio::sync::SetOnce;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::link::Link;
use crate::{NatsOptions, lock};

const BETWEEN_LOOKS: Duration = Duration::from_secs(1);
const BETWEEN_ATTEMPTS: Duration = Duration::from_secs(5);

pub(crate) struct Shortcuts {
    /// For each listed server, its name and the connection, while there is one.
    open: Vec<Mutex<Option<(String, Arc<Link>)>>>,
    are_wanted: SetOnce<()>,
}

impl Shortcuts {
    pub fn start(options: &NatsOptions, tasks: &mut JoinSet<()>) -> Arc<Self> {
        let servers = if options.servers.len() > 1 { &options.servers[..] } else { &[] };
        let open = servers.iter().map(|_| Mutex::default()).collect();
        let shortcuts = Arc::new(Self { open, are_wanted: SetOnce::new() });
        for (place, server) in servers.iter().enumerate() {
            tasks.spawn(Arc::clone(&shortcuts).keep_open(place, server.clone(), options.clone()));
        }
        shortcuts
    }

    /// The connection to the server with some name.
    pub fn to(&self, server: &str) -> Option<Arc<Link>> {
        let _wanted_before = self.are_wanted.set(());
        let if_named = |open: &(String, Arc<Link>)| (open.0 == server).then(|| Arc::clone(&open.1));
        self.open.iter().find_map(|open| lock(open).as_ref().and_then(if_named))
    }

    async fn keep_open(self: Arc<Self>, place: usize, server: ServerAddr, options: NatsOptions) {
        self.are_wanted.wait().await;
        loop {
            if let Ok(link) = Link::connect_once(&server, &options).await.map(Arc::new) {
                while link.is_connected() {
                    // Behind one address there may be another server after a reconnection.
                    *lock(&self.open[place]) = Some((link.client.server_info().server_name, Arc::clone(&link)));
                    sleep(BETWEEN_LOOKS).await;
                }
                *lock(&self.open[place]) = None;
            }
            sleep(BETWEEN_ATTEMPTS).await;
        }
    }
}
