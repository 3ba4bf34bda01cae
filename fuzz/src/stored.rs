//! What a store or a cache gives back. The input is the name of a stored value, a line feed, and the bytes that take its
//! place. It is valid if they leave every read working.

use std::sync::{Arc, LazyLock};

use ensue::adapter::{CachedEvent, EventCache, EventPack, EventStore, Logged, Payloads, Range, Snapshot};
use ensue::adapter::{SnapshotStore, StoreError, async_trait};
use ensue::stores::{MemoryStore, SqliteStore, sqlx};
use ensue::{Builder, Runtime, SystemId};

use crate::assert_is_one_line;
use crate::specimen::block_on;

/// Of the second of three events. The columns that reads select by are left out, since a changed one hides the row.
const COLUMNS: [&str; 10] =
    ["id", "actor", "actor_id", "version", "type", "revision", "data", "created_at", "meta", "checksum"];
const COINS: i64 = 1103;

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "stored", event_threshold = 3, store_event_pack)]
struct Jar {
    #[actor(id)]
    name: String,
    coins: i64,
}

#[ensue::handlers]
impl Jar {
    #[command]
    fn fill(coins: i64) -> Filled {
        Filled { coins }
    }

    #[event]
    fn filled(&mut self, coins: i64) {
        self.coins += coins;
    }
}

/// Keeps what it is given, and gives all of it back.
#[derive(Clone, Default)]
struct Cache(Arc<std::sync::Mutex<Vec<String>>>);

#[async_trait]
impl EventCache for Cache {
    async fn cached_events(&self, _: SystemId, _after: u64) -> Result<Vec<String>, StoreError> {
        Ok(self.0.lock().unwrap().clone())
    }

    async fn cache_events(&self, _: SystemId, events: &[CachedEvent]) -> Result<(), StoreError> {
        self.0.lock().unwrap().extend(events.iter().map(|event| event.text.clone()));
        Ok(())
    }
}

/// One actor's three events, and all that was derived from them.
struct Sound {
    sqlite: SqliteStore,
    memory: MemoryStore,
    events: Vec<Logged>,
    snapshot: Snapshot,
    pack: EventPack,
    cached: Vec<String>,
    _folder: tempfile::TempDir,
}

fn jars() -> Builder {
    Runtime::builder().actor::<Jar>().node_id("a")
}

async fn fill(builder: Builder) -> SystemId {
    let runtime = builder.start().await.unwrap();
    for coins in [1, 1100, 2] {
        assert!(runtime.send("J", Fill { coins }).await.unwrap().is_accepted());
    }
    let jar = runtime.system_id::<Jar>("J", None).await.unwrap().unwrap();
    runtime.shutdown().await;
    jar
}

static SOUND: LazyLock<Sound> = LazyLock::new(|| {
    block_on(async {
        let (folder, memory, cache) = (tempfile::tempdir().unwrap(), MemoryStore::new(), Cache::default());
        let url = format!("sqlite://{}/store.db?synchronous=normal", folder.path().display());
        let sqlite = SqliteStore::open_with(url.parse().unwrap()).await.unwrap();
        fill(jars().store(sqlite.clone())).await;
        let keep = "CREATE TABLE sound AS SELECT * FROM ensue_events WHERE position = 2";
        sqlx::query(keep).execute(&sqlite.pool()).await.unwrap();
        let events = sqlite.read(&Range::after(0, 10)).await.unwrap();

        let jar = fill(jars().store(memory.clone()).event_cache(cache.clone())).await;
        let snapshot = memory.snapshots("stored.jar", jar).await.unwrap().remove(0);
        let pack = memory.packs(jar, 0).await.unwrap().remove(0);
        let cached = cache.0.lock().unwrap().clone();
        Sound { sqlite, memory, events, snapshot, pack, cached, _folder: folder }
    })
});

pub fn seeds() -> Vec<String> {
    let Sound { events, snapshot, pack, cached, .. } = &*SOUND;
    let event = &events[1].event;
    let values: [(&str, &str); 10] = [
        ("data", &event.data),
        ("meta", &event.meta),
        ("type", &event.event_type),
        ("version", "2"),
        ("snapshot.meta", &snapshot.meta),
        ("snapshot.state", &snapshot.state),
        ("snapshot.vector", &snapshot.vector),
        ("snapshot.ancestor", &snapshot.ancestor),
        ("pack", &pack.events),
        ("cached", &cached[1]),
    ];
    let numbers = COLUMNS.into_iter().map(|column| (column, "1"));
    values.into_iter().chain(numbers).map(|(name, value)| format!("{name}\n{value}")).collect()
}

pub fn check(input: &[u8]) -> bool {
    let (sound, mut parts) = (&*SOUND, input.splitn(2, |byte| *byte == b'\n'));
    let (name, value) = (String::from_utf8_lossy(parts.next().unwrap_or_default()), parts.next().unwrap_or_default());
    match COLUMNS.contains(&&*name) {
        true => block_on(check_column(sound, &name, value)),
        false => block_on(check_derived(sound, &name, String::from_utf8_lossy(value).into_owned())),
    }
}

async fn check_column(Sound { sqlite, events, .. }: &Sound, column: &str, value: &[u8]) -> bool {
    let (pool, update) =
        (sqlite.pool(), format!("UPDATE ensue_events SET {column} = CAST(? AS TEXT) WHERE position = 2"));
    sqlx::query(sqlx::AssertSqlSafe(update)).bind(value).execute(&pool).await.unwrap();
    let names_it = |error: &StoreError| {
        assert_is_one_line(&error.to_string());
        // U+0000 separates the fields of a page, so what follows one can pass for the start of another event.
        assert!(error.to_string().contains("at position 2") || value.contains(&0), "{error}");
    };
    // With this limit, the read takes the path of those that share a statement.
    let mut stream = Range::after(0, 128);
    stream.stream = Some(events[0].event.system_id);
    let mut is_valid = true;
    for range in [&Range::after(0, 10), &stream] {
        is_valid &= sqlite.read(range).await.inspect_err(names_it).inspect(|read| assert_eq!(read, events)).is_ok();
    }
    if let Ok(payloads) = sqlite.payloads(&stream).await.inspect_err(names_it) {
        assert_eq!(payloads, Payloads::of(events));
    }
    sqlite.archive().unwrap().salvage(2).await.unwrap();
    sqlx::query("REPLACE INTO ensue_events SELECT * FROM sound").execute(&pool).await.unwrap();
    is_valid
}

/// None of these can make a fetch fail, since the log is sound.
async fn check_derived(sound: &Sound, name: &str, value: String) -> bool {
    let (snapshots, cache, mut snapshot) = (MemoryStore::new(), Cache::default(), sound.snapshot.clone());
    match name {
        "snapshot.meta" => snapshot.meta = value,
        "snapshot.state" => snapshot.state = value,
        "snapshot.vector" => snapshot.vector = value,
        "snapshot.ancestor" => snapshot.ancestor = value,
        "pack" => {
            // Packs are read only where snapshots have diverged.
            let sibling = Snapshot { slot: "b/0".into(), vector: "b:1".into(), ..snapshot.clone() };
            snapshots.save_snapshots(&[sibling]).await.unwrap();
            snapshots.save_pack(&EventPack { events: value, ..sound.pack.clone() }).await.unwrap();
        }
        "cached" => *cache.0.lock().unwrap() = vec![sound.cached[0].clone(), value, sound.cached[2].clone()],
        _ => return false,
    }
    if name != "cached" {
        snapshots.save_snapshots(&[snapshot]).await.unwrap();
    }
    let builder = jars().event_store(sound.memory.clone()).snapshot_store(snapshots).event_cache(cache);
    let runtime = builder.start().await.unwrap();
    assert_eq!(runtime.fetch::<Jar>("J").await.unwrap().state.coins, COINS);
    runtime.shutdown().await;
    true
}
