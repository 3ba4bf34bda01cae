//! The conformance models mean the same in both front ends, and store the same.

use ensue::{Builder, Runtime};
use ensue_tests::derive;
use ensue_tests::dsl::actors as from_files;
use fastrand::Rng;
use serde_json::{Map, Value, json};

use crate::support::{Place, collect, json, shown, state};

const IDS: [&str; 3] = ["a", "b", "c"];

fn random_value(random: &mut Rng, of: &ensue::model::Type) -> Value {
    match of {
        ensue::model::Type::Int { .. } if random.u8(..40) == 0 => json!(i64::MAX),
        ensue::model::Type::Int { .. } => json!(random.i64(-5..160)),
        ensue::model::Type::List(item) => (0..random.u8(..3)).map(|_| random_value(random, item)).collect(),
        _ => json!(IDS[random.usize(..IDS.len())]),
    }
}

/// An id, a topic and a payload.
fn random_command(random: &mut Rng, runtime_model: &[ensue::model::ActorModel]) -> (&'static str, String, String) {
    let commands: Vec<_> = runtime_model.iter().flat_map(|actor| &actor.commands).collect();
    let command = commands[random.usize(..commands.len())];
    let fields = command.fields.iter().map(|field| (field.name.to_owned(), random_value(random, &field.value_type)));
    let payload = Value::Object(fields.collect::<Map<_, _>>());
    (IDS[random.usize(..IDS.len())], command.name.clone(), payload.to_string())
}

fn random_criteria(random: &mut Rng) -> String {
    let (number, word) = (random.i64(0..160), IDS[random.usize(..IDS.len())]);
    let criteria = [
        json!({ "price": { "gt": number } }),
        json!({ "stock": [0, number], "name": { "not": [word] } }),
        json!({ "tags": { "contains": word } }),
        json!({ "maker.country": word, "maker.rating": { "lte": number } }),
    ];
    criteria[random.usize(..criteria.len())].to_string()
}

/// All of a reply that does not depend on the clock.
async fn reply(runtime: &Runtime, (id, topic, payload): &(&str, String, String)) -> Value {
    match runtime.handle(id, topic, payload).await {
        Ok(outcomes) => (outcomes.results().iter())
            .map(|result| {
                let all = json(result);
                json!([all["actor"], all["outcome"], all["reason"], all["state"], shown(result.events())])
            })
            .collect(),
        Err(error) => json!(error.kind().code()),
    }
}

async fn assert_agree(random: &mut Rng, steps: usize, one: &Runtime, other: &Runtime) {
    let model = from_files().model();
    for _ in 0..steps {
        let command = random_command(random, &model);
        assert_eq!(reply(one, &command).await, reply(other, &command).await, "{command:?}");
        if random.u8(..8) == 0 {
            let criteria = random_criteria(random);
            let found = one.find_json("product", &criteria).await.unwrap();
            assert_eq!(found, other.find_json("product", &criteria).await.unwrap(), "{criteria}");
        }
    }
    for (actor, id) in model.iter().flat_map(|actor| IDS.map(|id| (actor.name, id))) {
        assert_eq!(state(one, actor, id).await, state(other, actor, id).await, "{actor} {id}");
    }
    let log = shown(&collect(one.events()).await);
    assert!(log.len() > steps / 5);
    assert_eq!(log, shown(&collect(other.events()).await));
}

#[tokio::test]
async fn random_commands_and_searches_get_the_same_answers() {
    for seed in 0..6 {
        let (files, structs) = (from_files().start().await.unwrap(), derive::actors().start().await.unwrap());
        assert_agree(&mut Rng::with_seed(seed), 400, &files, &structs).await;
    }
}

#[test]
fn both_describe_the_same_model() {
    let describe = |actors: Builder| {
        let mut model = actors.model();
        for actor in &mut model {
            actor.transitions.clear();
            actor.fields.retain(|field| field.name != "state");
        }
        format!("{model:#?}")
    };
    let (files, structs) = (describe(from_files()), describe(derive::actors()));
    files.lines().zip(structs.lines()).for_each(|(file, annotated)| assert_eq!(file, annotated));
    assert_eq!(files.len(), structs.len());
}

/// The front ends take turns on one store, and answer as a runtime that never stopped does.
async fn each_reads_what_the_other_wrote(url: &str) {
    let (place, steady, mut random) = (Place::at(url), from_files().start().await.unwrap(), Rng::with_seed(11));
    for actors in [from_files, derive::actors, from_files, derive::actors] {
        let runtime = place.start(actors()).await;
        assert_agree(&mut random, 80, &runtime, &steady).await;
        runtime.shutdown().await;
    }
}

ensue_tests::on_every_store!(each_reads_what_the_other_wrote);
