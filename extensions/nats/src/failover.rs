//! Leaves a server that is cut off from the others. It still answers pings, so the client would stay for good.
//!
//! From inside, that looks the same as the others being dead. A move loses the replies that are on their way, which
//! would turn sure refusals into unknown outcomes. So a second connection first looks for a server that sees a quorum.

use crate::client::client_options;
use crate::link::Link;
use crate::{NatsOptions, quorum};

/// The second connection gives up after this many failures in a row, so that it cannot outlive its use.
const MOST_ATTEMPTS: usize = 16;

/// Moves the link if another server sees a quorum of the stream, and its own does not.
pub(crate) async fn leave_isolated_server(link: &Link, options: &NatsOptions, stream: &str) {
    if !link.is_connected() || link.client.server_info().cluster.is_none() || sees_quorum(link, stream).await {
        return;
    }
    let Ok(client) = client_options(options, &options.login) else { return };
    let Ok(scout) = Link::connect_aside(client.max_reconnects(MOST_ATTEMPTS), &options.servers, options).await else {
        return;
    };
    for server in link.servers().await {
        if scout.move_to(&server).await && sees_quorum(&scout, stream).await {
            // An election may have ended meanwhile.
            if !sees_quorum(link, stream).await {
                let (host, port) = (server.host(), server.port());
                tracing::warn!("this NATS server sees no quorum of `{stream}`; moving to `{host}:{port}`, which does");
                link.move_to(&server).await;
            }
            return;
        }
    }
}

async fn sees_quorum(link: &Link, stream: &str) -> bool {
    quorum::ask(link, stream).await.is_ok_and(|view| view.has_quorum)
}
