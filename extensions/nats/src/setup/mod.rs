//! What happens once, at start-up: checking the servers, and creating or checking the streams.

mod servers;
mod streams;

use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::json;

pub(crate) use self::servers::connect;
pub(crate) use self::streams::Streams;
use self::streams::{Config, Kept};
use crate::NatsOptions;
use crate::failure::{Result, misconfigured, unreadable};
use crate::link::Link;

const FORMAT: &str = "1";
const DEFAULT_PARTITIONS: usize = 4;
const STREAMS_AT_ONCE: usize = 8;

/// Creates the cluster's streams if it is new, and returns how many partitions it has.
///
/// The stream of checkpoints is made last and marks the cluster as whole. From then on a missing log is an error,
/// since making it again would hide the loss of its events.
pub(crate) async fn prepare_cluster(link: &Link, options: &NatsOptions) -> Result<usize> {
    let (streams, state) = (Streams::new(link, options), link.stream("state"));
    let log = |partition: usize| link.stream(format_args!("log-{partition}"));
    let config = match streams.find(&state).await? {
        Some(config) => config,
        None => {
            let partitions = options.partitions.unwrap_or(DEFAULT_PARTITIONS);
            let metadata = json!({ "ensue.format": FORMAT, "ensue.partitions": partitions.to_string() });
            let logs = stream::iter(0..partitions).map(|partition| {
                let subject = link.subject(format_args!("log.{partition}"));
                let more =
                    json!({ "deny_delete": true, "deny_purge": true, "allow_direct": true, "metadata": metadata });
                streams.ensure(log(partition), subject, more)
            });
            logs.buffer_unordered(STREAMS_AT_ONCE).try_for_each(async |_| Ok(())).await?;
            let more =
                json!({ "deny_delete": true, "deny_purge": true, "max_msgs_per_subject": 1, "metadata": metadata });
            streams.ensure(state.clone(), link.subject("state.>"), more).await?
        }
    };
    let partitions = partitions_of(&config)?;
    config.check_keeps(Kept::LastOfEachSubject)?;
    if let Some(wanted) = options.partitions.filter(|wanted| *wanted != partitions) {
        let name = &link.name;
        return Err(misconfigured(format!(
            "the cluster `{name}` has {partitions} partitions, and cannot have {wanted}"
        )));
    }
    let mut replicas = config.num_replicas;
    let mut logs = stream::iter(0..partitions)
        .map(|partition| async move { (partition, streams.find_known(&log(partition)).await) })
        .buffered(STREAMS_AT_ONCE);
    while let Some((partition, found)) = logs.next().await {
        let lost = || unreadable(format!("the stream `{}` is missing; restore it from a backup", log(partition)));
        let config = found?.ok_or_else(lost)?;
        config.check_keeps(Kept::All)?;
        if partitions_of(&config)? != partitions {
            return Err(misconfigured(format!("the stream `{}` is of a cluster with other `partitions`", config.name)));
        }
        replicas = replicas.min(config.num_replicas);
    }
    if replicas < 3 {
        tracing::warn!("the streams of `{}` have fewer than three replicas, and cannot lose a server", link.name);
    }
    Ok(partitions)
}

fn partitions_of(config: &Config) -> Result<usize> {
    let (name, setting) = (&config.name, |key| config.metadata.get(key).map(String::as_str));
    match (setting("ensue.format"), setting("ensue.partitions").and_then(|count| count.parse().ok())) {
        (Some(FORMAT), Some(count @ 1..=256)) => Ok(count),
        (Some(FORMAT) | None, _) => {
            Err(misconfigured(format!("the stream `{name}` is not Ensue's; put another name in the URL's path")))
        }
        (Some(_), _) => Err(unreadable(format!("the stream `{name}` is in a newer format than this release reads"))),
    }
}
