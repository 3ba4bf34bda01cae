//! Asks a stream's leader how the stream stands, and decides whether it speaks for a majority.

use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;

use crate::link::{Link, Trouble};

/// A leader that is cut off goes on answering for a while. Its followers wait at least four seconds before they elect
/// another, so it is believed only if a majority has answered it more lately than this.
const LEASE: Duration = Duration::from_secs(3);

/// A stream with less room than this may not take a command.
const LEAST_ROOM: i64 = 4096;

#[derive(Clone, Default)]
pub(crate) struct StreamView {
    pub last_sequence: u64,
    /// The name of the server that leads it. Empty when that is not known.
    pub leader: String,
    pub has_quorum: bool,
    /// The servers that should keep it, and that its leader has not heard from lately.
    pub missing: Vec<String>,
    pub is_full: bool,
}

#[derive(Deserialize)]
struct Info {
    config: Limits,
    state: State,
    /// A lone server may have none.
    cluster: Option<Group>,
}

/// Each is -1 when there is no limit.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Limits {
    max_bytes: i64,
    max_msgs: i64,
}

#[derive(Deserialize)]
struct State {
    last_seq: u64,
    bytes: i64,
    messages: i64,
}

#[derive(Deserialize)]
struct Group {
    #[serde(default)]
    leader: String,
    /// All but the server that answers.
    #[serde(default)]
    replicas: Vec<Replica>,
}

#[derive(Deserialize)]
struct Replica {
    name: String,
    /// Nanoseconds since it was heard from, or 0 if it never was.
    #[serde(default)]
    active: u64,
}

impl Group {
    /// With no leader, a follower answers.
    fn is_from_the_leader(&self) -> bool {
        !self.leader.is_empty() && self.replicas.iter().all(|replica| replica.name != self.leader)
    }

    fn missing(&self) -> Vec<String> {
        let silent = self.replicas.iter().filter(|replica| !(1..LEASE.as_nanos()).contains(&replica.active.into()));
        silent.map(|replica| replica.name.clone()).collect()
    }
}

pub(crate) async fn ask(link: &Link, stream: &str) -> Result<StreamView, Trouble> {
    let Info { config, state, cluster } = link.api(&format!("STREAM.INFO.{stream}"), &Value::Null).await?;
    let is_full = (1..state.bytes.saturating_add(LEAST_ROOM)).contains(&config.max_bytes)
        || (1..=state.messages).contains(&config.max_msgs);
    let view = StreamView { last_sequence: state.last_seq, has_quorum: true, is_full, ..StreamView::default() };
    match cluster {
        None => Ok(view),
        Some(group) if group.is_from_the_leader() => {
            let missing = group.missing();
            Ok(StreamView {
                has_quorum: 2 * missing.len() <= group.replicas.len(),
                missing,
                leader: group.leader,
                ..view
            })
        }
        Some(_) => Err(Trouble::Undelivered(Trouble::NO_RESPONDERS)),
    }
}
