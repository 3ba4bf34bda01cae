//! A connection to each listed server, so that a write can go straight to its stream's leader. Through any other
//! server, it and its answer would each make one more trip.
//!
//! They only save time. A node that never writes opens none, and a write that one fails is sent the usual way.

use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use async_nats::ServerAddr;
use tokio::sync::SetOnce;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use crate::client::client_options;
use crate::link::Link;
use crate::{NatsOptions, lock};

/// How long a server is left alone once it has failed to connect or to answer.
const REST: Duration = Duration::from_secs(5);

pub(crate) struct Shortcuts {
    /// One for each listed server. Its task owns it, so it closes when the node stops.
    all: Vec<OnceLock<Weak<Shortcut>>>,
    are_wanted: SetOnce<()>,
}

pub(crate) struct Shortcut {
    pub link: Link,
    rests_until: Mutex<Instant>,
}

impl Shortcuts {
    pub fn start(options: &NatsOptions, tasks: &mut JoinSet<()>) -> Arc<Self> {
        let servers = if options.servers.len() > 1 { &options.servers[..] } else { &[] };
        let all = servers.iter().map(|_| OnceLock::new()).collect();
        let shortcuts = Arc::new(Self { all, are_wanted: SetOnce::new() });
        for (place, server) in servers.iter().enumerate() {
            tasks.spawn(Arc::clone(&shortcuts).keep_open(place, server.clone(), options.clone()));
        }
        shortcuts
    }

    /// The one to the server with some name, if it seems to work.
    pub fn to(&self, server: &str) -> Option<Arc<Shortcut>> {
        let _wanted_before = self.are_wanted.set(());
        self.all.iter().filter_map(|shortcut| shortcut.get()?.upgrade()).find(|shortcut| shortcut.leads_to(server))
    }

    async fn keep_open(self: Arc<Self>, place: usize, server: ServerAddr, options: NatsOptions) {
        self.are_wanted.wait().await;
        let servers = [server];
        loop {
            if let Ok(client) = client_options(&options, &options.login)
                && let Ok(link) = Link::connect_aside(client.ignore_discovered_servers(), &servers, &options).await
            {
                let shortcut = Arc::new(Shortcut { link, rests_until: Mutex::new(Instant::now()) });
                self.all[place].get_or_init(|| Arc::downgrade(&shortcut));
                // The client connects again by itself.
                std::future::pending::<()>().await;
            }
            sleep(REST).await;
        }
    }
}

impl Shortcut {
    /// Or each write would wait on a silent server, until its pings showed it dead.
    pub fn rest(&self) {
        *lock(&self.rests_until) = Instant::now() + REST;
    }

    fn leads_to(&self, server: &str) -> bool {
        let is_rested = *lock(&self.rests_until) <= Instant::now();
        is_rested && self.link.is_connected() && self.link.client.server_info().server_name == server
    }
}
