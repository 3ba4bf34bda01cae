//! A cluster answers as a single store does, whichever node is asked.

use ensue::model::{ActorModel, Type};
use ensue::{Builder, Runtime};
use ensue_tests::cluster::Network;
use ensue_tests::{derive, dsl};
use fastrand::Rng;
use futures_util::TryStreamExt;
use serde_json::{Value, json, to_value};

use crate::support::{PARTITIONS, assert_gapless, collect, join, partitions_of};
use crate::yard::{bin::Bin, purse::Purse, sign::Sign};

const IDS: [&str; 7] = ["a", "b", "c", "d", "e", "f", "g"];

fn actors(conformance: fn() -> Builder) -> Builder {
    conformance().actor::<Bin>().actor::<Purse>().actor::<Sign>()
}

fn value_of(random: &mut Rng, of: &Type) -> Value {
    match of {
        Type::Int { .. } => json!(if random.u8(..50) == 0 { i64::MAX } else { random.i64(-2..12) * 10 }),
        Type::Float => json!(random.f64() * 2.0),
        Type::Optional(inner) => random.bool().then(|| value_of(random, inner)).into(),
        Type::List(item) => json!([value_of(random, item)]),
        _ => json!(random.choice(IDS)),
    }
}

/// Leaves out what the clock or the partition decides.
fn steady(mut value: Value) -> Value {
    const KEPT: [&str; 7] =
        ["_actorId", "_sequence", "_eventsApplied", "_eventsLeftOut", "_metadata", "_correlationId", "_initiatedBy"];
    match &mut value {
        Value::Object(members) => {
            let is_event = members.contains_key("_cursor");
            members.retain(|key, _| KEPT.contains(&key.as_str()) || !(key.starts_with('_') || is_event && key == "id"));
            members.values_mut().for_each(|member| *member = steady(member.take()));
        }
        Value::Array(items) => items.iter_mut().for_each(|item| *item = steady(item.take())),
        _ => {}
    }
    value
}

/// The same seed asks the same of any runtime.
async fn ask(runtime: &Runtime, model: &[ActorModel], mut random: Rng) -> Value {
    let (actor, id) = (random.choice(model).unwrap(), random.choice(IDS).unwrap());
    steady(match random.u8(..10) {
        0 => to_value(runtime.fetch_json(actor.name, id).await.unwrap()).unwrap(),
        1 => to_value(runtime.history_json(actor.name, id).stream().try_collect::<Vec<_>>().await.unwrap()).unwrap(),
        2 => {
            let (actor, field) = random.choice([("bin", "count"), ("bin", "grade"), ("product", "price")]).unwrap();
            let criteria = json!({ field: { "not": random.i64(0..12) * 10 } }).to_string();
            let (offset, limit, order) = (random.u64(..3), random.u64(..6), random.u8(..3));
            let find = || {
                let page = runtime.find_json(actor, &criteria).offset(offset).limit(limit);
                if order == 0 { page } else { page.order_by_named(field, order == 1) }
            };
            json!([find().await.unwrap(), find().count().await.unwrap(), find().states().await.unwrap()])
        }
        _ => {
            let command = random.choice(&actor.commands).unwrap();
            let fields = command.fields.iter().map(|field| (field.name, value_of(&mut random, &field.value_type)));
            let payload = fields.collect::<Value>().to_string();
            let mut sending = runtime.handle(id, &command.name, &payload).metadata("by", id).correlation_id("talk");
            if random.bool() {
                sending = sending.command_id(format!("{}/{}", command.name, random.u8(..3)));
            }
            sending.await.map_or_else(|error| json!([error.kind().code(), error.to_string()]), |it| json!(it))
        }
    })
}

async fn assert_agrees(conformance: fn() -> Builder, seed: u64) {
    let (network, single) = (Network::new(PARTITIONS), actors(conformance).start().await.unwrap());
    let mut nodes = Vec::new();
    for id in ["a", "b", "c"] {
        nodes.push(join(&network, id, actors(conformance).hot_actors(8)).await);
    }
    let (model, mut random) = (actors(conformance).model(), Rng::with_seed(seed));
    for step in 0..900 {
        if step == 450 {
            // It goes on forwarding, and its hot states fall behind.
            network.cut_off("a");
        }
        let (node, question) = (random.choice(&nodes).unwrap(), random.fork());
        let answer = ask(node, &model, question.clone()).await;
        assert_eq!(answer, ask(&single, &model, question).await, "seed {seed}, step {step}");
    }
    assert!(network.forwarded() > 300);

    let log = collect(nodes[2].events()).await;
    assert_gapless(&log);
    assert_eq!(partitions_of(&log).len(), PARTITIONS);
    assert_eq!(steady(json!(log)), steady(json!(collect(single.events()).await)));
}

#[tokio::test]
async fn random_commands_and_reads_get_a_single_stores_answers() {
    assert_agrees(dsl::actors, 1).await;
    assert_agrees(dsl::actors, 2).await;
    assert_agrees(derive::actors, 3).await;
}
