//! What happens once, at start-up: checking the servers, and creating or checking the streams.

mod servers;
mod streams;

use ensue::adapter::StoreError;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::json;

pub(crate) use self::servers::{check_permissions, connect};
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
        None => create_cluster(link, options).await?,
    };
    let partitions = partitions_of(&config)?;
    config.check_keeps(Kept::LastOfEachSubject)?;
    check_partitions(link, &config, options.partitions.unwrap_or(partitions))?;
    let mut replicas = config.num_replicas;
    let mut logs = stream::iter(0..partitions)
        .map(|partition| async move { (partition, streams.find_known(&log(partition)).await) })
        .buffered(STREAMS_AT_ONCE);
    while let Some((partition, found)) = logs.next().await {
        let config = found?.ok_or_else(|| lost(&log(partition)))?;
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

/// Returns the stream of checkpoints. Empty logs are of a cluster that is being made, or whose making was cut short.
async fn create_cluster(link: &Link, options: &NatsOptions) -> Result<Config> {
    let (streams, state, mut found) = (Streams::new(link, options), link.stream("state"), Vec::new());
    for name in streams.names(link.subject("log.*")).await? {
        if name.starts_with(&link.stream("log-")) {
            found.extend(streams.find(&name).await?);
        }
    }
    if found.iter().any(|log| log.has_messages) {
        return streams.find_known(&state).await?.ok_or_else(|| lost(&state));
    }
    let begun = found.first().map(partitions_of).transpose()?;
    let partitions = options.partitions.or(begun).unwrap_or(DEFAULT_PARTITIONS);
    found.iter().try_for_each(|log| check_partitions(link, log, partitions))?;

    let metadata = &json!({ "ensue.format": FORMAT, "ensue.partitions": partitions.to_string() });
    let create_log = move |partition: usize| async move {
        let (name, subject) = (link.stream(format!("log-{partition}")), link.subject(format!("log.{partition}")));
        let more = json!({ "deny_delete": true, "deny_purge": true, "allow_direct": true, "metadata": metadata });
        check_partitions(link, &streams.ensure(name, subject, more).await?, partitions)
    };
    // The first log decides between nodes that start together with different counts.
    create_log(0).await?;
    stream::iter(1..partitions).map(create_log).buffer_unordered(STREAMS_AT_ONCE).try_collect::<()>().await?;
    let more = json!({ "deny_delete": true, "deny_purge": true, "max_msgs_per_subject": 1, "metadata": metadata });
    let config = streams.ensure(state, link.subject("state.>"), more).await?;
    // A mistyped name comes here too.
    tracing::warn!("created the cluster `{}` with {partitions} partitions", link.name);
    Ok(config)
}

fn lost(stream: &str) -> StoreError {
    unreadable(format!("the stream `{stream}` is missing; restore it from a backup"))
}

fn check_partitions(link: &Link, config: &Config, wanted: usize) -> Result<()> {
    match partitions_of(config)? {
        count if count == wanted => Ok(()),
        count => {
            Err(misconfigured(format!("the cluster `{}` has {count} partitions, and cannot have {wanted}", link.name)))
        }
    }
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
