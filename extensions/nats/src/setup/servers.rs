//! Checks that the servers are new enough, flush each write before they acknowledge it, and let nodes talk.

use std::time::Duration;

use async_nats::Request;
use ensue::adapter::StoreError;
use futures_util::StreamExt;
use serde_json::Value;
use tokio::time::timeout;

use crate::NatsOptions;
use crate::failure::{Result, misconfigured, unavailable};
use crate::link::{Link, ONE_TRY};
use crate::options::Login;

const OLDEST: (u32, u32) = (2, 12);
const TESTED: (u32, u32) = (2, 15);
/// Nobody says how many servers there are, so their answers are over when none has come for this long.
const LAST_ANSWER: Duration = Duration::from_millis(500);

pub(crate) async fn connect(options: &NatsOptions) -> Result<Link> {
    let link = Link::connect(options, &options.login).await?;
    let server = link.client.server_info();
    check_version(&server.server_name, &server.version)?;
    if !server.jetstream {
        return Err(misconfigured(format!("the NATS server `{}` runs without JetStream", server.server_name)));
    }
    match options.checks_durability {
        true if options.system_login == Login::default() => tracing::warn!(
            "cannot see whether the NATS servers have `sync_interval: always`, without which a power cut loses \
             acknowledged events; give `system_user` and `system_password`, or say `durability=assumed`"
        ),
        true => check_every_server(options).await?,
        false => {}
    }
    Ok(link)
}

/// A node answers a request of its own. A missing permission would otherwise show only once another node asks.
pub(crate) async fn check_permissions(link: &Link) -> Result<()> {
    let subject = link.subject(format_args!("talk.{:016x}", crate::token()));
    let mut requests = link.subscribe(subject.clone()).await?;
    let answering = async {
        while let Some(reply) = requests.next().await.and_then(|request| request.reply) {
            link.tell(reply.as_str(), "").await;
        }
    };
    let asking = async {
        let mut patience = link.patience();
        while link.request(&subject, Request::new(), ONE_TRY).await.is_err() && patience.pause().await {
            link.check_permitted()?;
        }
        Ok(())
    };
    tokio::select! {
        outcome = asking => outcome,
        () = answering => Ok(()),
    }
}

fn check_version(server: &str, version: &str) -> Result<()> {
    let mut numbers = version.split('.').map(|number| number.parse().unwrap_or(0));
    let found = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
    let stated = format!("the NATS server `{}` is version `{}`", server.escape_debug(), version.escape_debug());
    if found < OLDEST {
        return Err(misconfigured(format!("{stated}, and Ensue needs {}.{} or later", OLDEST.0, OLDEST.1)));
    }
    if found < TESTED {
        tracing::warn!("{stated}, and Ensue is tested on {}.{}", TESTED.0, TESTED.1);
    }
    Ok(())
}

/// Only the system account may see a server's settings.
async fn check_every_server(options: &NatsOptions) -> Result<()> {
    let as_system = |error: StoreError| StoreError::new(error.kind(), format!("as the system user, {error}"));
    let link = Link::connect(options, &options.system_login).await.map_err(as_system)?;
    let inbox = link.client.new_inbox();
    let mut replies = link.subscribe(inbox.clone()).await?;
    let asked = link.client.publish_with_reply("$SYS.REQ.SERVER.PING.VARZ", inbox, "".into()).await;
    asked.map_err(|error| unavailable(format!("cannot ask the NATS servers for their settings: {error}")))?;
    let mut has_answer = false;
    while let Ok(Some(reply)) = timeout(if has_answer { LAST_ANSWER } else { link.timeout }, replies.next()).await
        && let Ok(answer) = serde_json::from_slice::<Value>(&reply.payload)
    {
        has_answer = true;
        let (server, jetstream) = (&answer["server"], &answer["data"]["jetstream"]["config"]);
        let name = server["name"].as_str().unwrap_or_default();
        if jetstream.is_object() {
            check_version(name, server["ver"].as_str().unwrap_or_default())?;
            if jetstream["sync_always"] != true {
                return Err(misconfigured(format!(
                    "the NATS server `{name}` acknowledges writes before it flushes them; set `sync_interval: always`"
                )));
            }
        }
    }
    if has_answer { Ok(()) } else { Err(misconfigured("the system user is not in the NATS servers' system account")) }
}
