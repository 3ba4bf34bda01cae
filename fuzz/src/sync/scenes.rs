//! The seeds: what two real replicas wrote, as scripts.

use ensue::stores::MemoryStore;
use ensue_sync::{NodeId, Peer, Replica};
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;

use super::script::{ANSWER, BACKFILLED, HEADS, KEYS, PULLED, PUSHED, REQUEST, SNAPSHOT, entry_hash};
use super::{NEWCOMER, open};
use crate::specimen::block_on;

/// Each step is the founder's (0) or the member's (1). They are apart until `sync`.
const SCENES: [&[(usize, &str)]; 6] = [
    &[(0, r#"ada purse.add {"coins":5}"#), (1, r#"ada purse.add {"coins":2} c1"#), (0, "sync"), (1, GIVE)],
    &[(0, r#"ada purse.add {"coins":5} c1"#), (1, r#"ada purse.add {"coins":5} c1"#), (0, RENAME), (1, GIVE)],
    &[(0, r#"door sign.paint {"text":"in"}"#), (1, r#"door sign.paint {"text":"out"}"#), (0, "revoke")],
    &[(0, "promote"), (0, "sync"), (1, "demote"), (0, "demote"), (0, "sync"), (1, "retire")],
    &[(0, r#"T trip.book {"vehicle_id":"V"}"#), (1, r#"V vehicle.park {"place":"pier"}"#), (0, "T trip.finish {}")],
    &[(0, r#"ada purse.add {"coins":1} c1"#), (0, "prune"), (0, "sync")],
];
const GIVE: &str = r#"ada purse.give {"other":"bo","coins":1}"#;
const RENAME: &str = r#"ada purse.rename {"owner":"bo"}"#;
/// The founding, two invitations and a join.
const OPENING: usize = 4;

pub fn seeds() -> Vec<String> {
    let seeds = Vec::from_iter(SCENES.iter().flat_map(|steps| block_on(record(steps))));
    // Otherwise the formats have moved on from how `script` signs.
    assert!(super::check(seeds[0].as_bytes()) && super::check(seeds[1].as_bytes()), "the seeds are refused");
    seeds
}

/// The script of a join from the log, and that of a join from a snapshot.
async fn record(steps: &[(usize, &str)]) -> [String; 2] {
    let (pair, folder) =
        ([open(0, &MemoryStore::new()).await, open(1, &MemoryStore::new()).await], tempfile::tempdir());
    let ([founder, member], folder) = (&pair, folder.unwrap());
    let community = founder.create_community().await.unwrap();
    founder.invite(member.id()).await.unwrap();
    founder.invite(KEYS[NEWCOMER].0.id()).await.unwrap();
    member.join_through(community, founder).await.unwrap();
    for (who, step) in steps {
        let (replica, other) = (&pair[*who], &pair[1 - who]);
        match *step {
            "sync" => replica.sync_with(other).await.map(drop).unwrap(),
            "promote" => replica.promote(other.id()).await.unwrap(),
            "demote" => replica.demote(other.id()).await.unwrap(),
            "revoke" => replica.revoke(other.id()).await.unwrap(),
            "retire" => replica.retire().await.unwrap_or_default(),
            "prune" => {
                replica.write_snapshot(&folder, 0, 1).await.unwrap();
                replica.prune(&folder, std::time::Duration::ZERO).await.map(drop).unwrap();
            }
            command => {
                let words = Vec::from_iter(command.split(' '));
                let sending = replica.runtime().handle(words[0], words[1], words[2]);
                drop(words.get(3).into_iter().fold(sending, |sending, id| sending.command_id(*id)).await.unwrap());
            }
        }
    }
    founder.sync_with(member).await.unwrap();

    let (entries, heads) = (entries(founder, community).await, json!(founder.heads().await.unwrap()));
    let tips = &heads["heads_by_author"][founder.id().to_string()];
    let pull = json!({ "have": [], "until": tips, "resume": { "backfilled": false, "after": 2 } });
    let ending = [
        (HEADS, heads.to_string()),
        (ANSWER, json!({ "accepted": 1, "lineage": tips, "withheld": false, "resume": pull["resume"] }).to_string()),
        (REQUEST, json!({ "community_id": community, "pull": pull, "lineage_of": tips[0] }).to_string()),
    ];
    let file = std::fs::read_to_string(founder.write_snapshot(&folder, 0, 1).await.unwrap().unwrap().path).unwrap();
    let items = file.lines().filter(|line| !line.starts_with(r#"{"signature""#)).map(|it| (SNAPSHOT, it.to_owned()));

    let from_log = entries.iter().enumerate().map(|(at, it)| (if at < OPENING { PULLED } else { PUSHED }, it.clone()));
    let from_snapshot = entries.iter().map(|entry| (BACKFILLED, entry.clone())).chain(items);
    [write(from_log.chain(ending.clone()), &entries), write(from_snapshot.chain(ending), &entries)]
}

fn write(lines: impl Iterator<Item = (char, String)>, entries: &[String]) -> String {
    let text = String::from_iter(lines.map(|(kind, line)| format!("{kind}{line}\n")));
    entries.iter().enumerate().fold(text, |text, (line, entry)| text.replace(&entry_hash(entry), &format!("#{line}#")))
}

/// Without their signatures.
async fn entries(replica: &Replica, community: NodeId) -> Vec<String> {
    #[derive(Deserialize)]
    struct Page {
        events: Vec<Sealed>,
    }
    #[derive(Deserialize)]
    struct Sealed {
        event: Box<RawValue>,
    }
    let request = json!({ "community_id": community, "pull": { "have": [] } }).to_string();
    let answer = replica.exchange(serde_json::from_str(&request).unwrap()).await.unwrap();
    let page: Page = serde_json::from_str(&serde_json::to_string(&answer).unwrap()).unwrap();
    page.events.iter().map(|sealed| sealed.event.get().to_owned()).collect()
}
