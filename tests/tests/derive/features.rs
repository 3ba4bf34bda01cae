//! A program in which other crates turn on features of the crates that write its values.

use ensue_test_servers::Project;

const DEPENDENCIES: &str = r#"
jiff = { version = "1", default-features = false, features = ["perf-inline", "tz-fat", "tzdb-zoneinfo"] }
rust_decimal = { version = "1", default-features = false, features = ["maths", "serde-arbitrary-precision", "serde-str", "serde-with-float"] }
serde_json = { version = "1", features = ["arbitrary_precision", "preserve_order", "unbounded_depth"] }
tokio = { version = "1", features = ["rt", "time"] }
tracing-subscriber = { version = "0.3", default-features = false, features = ["fmt"] }
uuid = { version = "1", default-features = false, features = ["v1", "v8"] }
[features]
float = ["rust_decimal/serde-float"]
"#;

const MODEL: &str = "namespace bank
actor till {
  identifiedBy name
  eventThreshold 1
  name: string
  cash: decimal
  command pay(amount: decimal, rate: float, at: timestamp, on: date, within: duration, key: uuid) =>
    emit paid(amount, rate, at, on, within, key)
  event paid(amount: decimal, rate: float, at: timestamp, on: date, within: duration, key: uuid) => self.cash += amount
}
actor tally {
  identifiedBy name
  name: string
  count: int
  command add => emit added
  event added => self.count += 1
}";

const MAIN: &str = r##"
use actors::{Runtime, stores::MemoryStore};
actors::actors!("model.actor");

#[derive(actors::Actor, Clone, Default)]
#[actor(namespace = "bank")]
struct Note { #[actor(id)] name: String, body: serde_json::Value }
#[actors::handlers]
impl Note {
    #[command]
    fn write(body: serde_json::Value) -> Written { Written { body } }
    #[event]
    fn written(&mut self, body: serde_json::Value) { self.body = body; }
}

async fn pay() -> actors::Result<String> {
    let store = MemoryStore::new();
    let start = || Runtime::builder().actor::<bank::till::Till>().store(store.clone()).start();
    let payment = r#"{"amount":1.50,"rate":0.1,"at":"2026-01-01T13:00:00.5+01:00","on":"2026-01-02","within":"PT90M",
        "key":"67E55044-10B1-426F-9247-BB680E5FE0C8"}"#;
    let _accepted = start().await?.handle("T", "till.pay", payment).await?;
    let stored = actors::adapter::EventStore::read(&store, &actors::adapter::Range::after(0, 1)).await?;
    Ok(format!("{} {}", stored[0].event.data, start().await?.fetch_json("till", "T").await?.state))
}

fn main() {
    tracing_subscriber::fmt().init();
    tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(async {
        println!("till: {}", pay().await.unwrap_or_else(|error| error.to_string()));
        println!("tally: {:?}", Runtime::builder().actor::<bank::tally::Tally>().start().await.map(drop));
        println!("note: {:?}", Runtime::builder().actor::<Note>().start().await.map(drop));
    });
}
"##;

#[test]
fn stored_values_keep_their_form_or_the_start_is_refused() {
    let project = Project::new("features");
    project.add_to_manifest(DEPENDENCIES);
    project.write("model.actor", MODEL);
    project.write("src/main.rs", MAIN);

    let stored = concat!(
        r#"till: {"amount":"1.50","rate":0.1,"at":"2026-01-01T12:00:00.5Z","on":"2026-01-02","within":"PT1H30M","#,
        r#""key":"67e55044-10b1-426f-9247-bb680e5fe0c8"} {"name":"T","cash":"1.50"}"#
    );
    let output = project.run(&["run", "--quiet"]);
    for words in [stored, "tally: Ok(())", "note: Ok(())", "`arbitrary_precision` of `serde_json` is on, so `body: "] {
        assert!(output.contains(words), "{output}");
    }
    let output = project.run(&["run", "--quiet", "--features", "float"]);
    for words in
        ["till: the feature `serde-float` of `rust_decimal` is on", "`cash: decimal` of `till`", "tally: Ok(())"]
    {
        assert!(output.contains(words), "{output}");
    }
}
