//! Awkward values in both front ends: each replays exactly, or is refused before the commit.

use std::collections::{BTreeMap, HashMap};

use ensue::{Decimal, ErrorKind, Runtime};
use serde_json::json;

use crate::support::{Place, accept, assert_fails, collect, shown, state};

ensue::actors!("values.actor");

mod annotated {
    use super::*;

    #[derive(ensue::Actor, Clone, Debug, Default)]
    #[actor(namespace = "annotated", event_threshold = 2)]
    pub struct Meter {
        #[actor(id)]
        pub name: String,
        pub level: f64,
        pub spare: Option<f64>,
        #[actor(searchable)]
        pub count: i64,
        #[actor(searchable)]
        pub price: Decimal,
        pub id: String,
        #[actor(searchable)]
        pub r#type: String,
        pub by_number: HashMap<i64, String>,
        pub by_text: BTreeMap<String, i64>,
    }

    #[ensue::handlers]
    impl Meter {
        #[command]
        fn measure(level: f64, spare: Option<f64>) -> Measured {
            Measured { level, spare }
        }

        #[command]
        fn tally(count: i64, price: Decimal) -> Tallied {
            Tallied { count, price }
        }

        #[command]
        fn label(
            id: String,
            r#type: String,
            by_number: HashMap<i64, String>,
            by_text: BTreeMap<String, i64>,
        ) -> Labeled {
            Labeled { id, r#type, by_number, by_text }
        }

        #[event]
        fn measured(&mut self, level: f64, spare: Option<f64>) {
            (self.level, self.spare) = (level, spare);
        }

        #[event]
        fn tallied(&mut self, #[field(indexed)] count: i64, #[field(indexed)] price: Decimal) {
            (self.count, self.price) = (count, price);
        }

        #[event]
        fn labeled(
            &mut self,
            id: String,
            #[field(indexed)] _type: String,
            by_number: HashMap<i64, String>,
            by_text: BTreeMap<String, i64>,
        ) {
            (self.id, self.r#type, self.by_number, self.by_text) = (id, _type, by_number, by_text);
        }
    }
}

/// The actor of each event that meets some criteria.
async fn sources(runtime: &Runtime, event_type: &str, criteria: serde_json::Value) -> Vec<String> {
    let found = collect(runtime.events().matching_named(event_type, &criteria.to_string())).await;
    found.iter().map(|event| event.actor_id().to_owned()).collect()
}

macro_rules! meter_tests {
    ($($module:ident: $($model:ident)::+;)+) => {$(
        mod $module {
            use super::$($model)::+::{Measure, Measured, Meter, Tallied};
            use super::*;

            async fn start(place: &Place) -> Runtime {
                place.start(Runtime::builder().actor::<Meter>()).await
            }

            async fn floats_replay_bit_for_bit_or_are_refused(url: &str) {
                let (place, mut random) = (Place::at(url), fastrand::Rng::with_seed(3));
                let runtime = start(&place).await;
                for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
                    for command in [Measure { level: bad, spare: None }, Measure { level: 0.0, spare: Some(bad) }] {
                        assert_fails(runtime.send("m", command).await, ErrorKind::Unstorable, "meter.measured");
                    }
                }
                let random = std::iter::repeat_with(|| f64::from_bits(random.u64(..))).filter(|it| it.is_finite());
                let levels: Vec<_> = random.take(60).chain([f64::MAX, 5e-324, 0.1, -0.0]).collect();
                for &level in &levels {
                    assert!(runtime.send("m", Measure { level, spare: Some(level) }).await.unwrap().is_accepted());
                }
                runtime.shutdown().await;

                let runtime = start(&place).await;
                let events = collect(runtime.events()).await;
                let read = events.iter().map(|event| event.get::<Measured>().unwrap().level.to_bits());
                assert!(read.eq(levels.iter().map(|level| level.to_bits())));
                let meter = runtime.fetch::<Meter>("m").await.unwrap();
                assert_eq!([meter.state.level, meter.state.spare.unwrap()].map(f64::to_bits), [(-0.0f64).to_bits(); 2]);
            }

            async fn odd_names_keys_and_text_are_kept(url: &str) {
                let place = Place::at(url);
                let label = json!({
                    "id": "mine\0", "type": "a\0b",
                    "by_number": { "-9223372036854775808": "\0", "7": "" }, "by_text": { "\0": 1, "": 2 },
                });
                let runtime = start(&place).await;
                for id in ["replayed", "snapshotted", "snapshotted"] {
                    accept(&runtime, id, "meter.label", &label.to_string()).await;
                }
                runtime.shutdown().await;

                let runtime = start(&place).await;
                for id in ["replayed", "snapshotted"] {
                    let meter = state(&runtime, "meter", id).await;
                    label.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&meter[key], value));
                }
                let event = crate::support::json(&collect(runtime.events()).await[0]);
                assert_eq!((&event["type"], &event["data"]), (&json!("meter.labeled"), &label));
                assert_eq!(runtime.find(Meter::TYPE.eq("a\0b")).count().await.unwrap(), 2);
                assert_eq!(runtime.find(Meter::TYPE.eq("a")).count().await.unwrap(), 0);
                assert_eq!(sources(&runtime, "meter.labeled", json!({ "type": "a\0b" })).await.len(), 3);
                assert_eq!(sources(&runtime, "meter.labeled", json!({ "type": "a" })).await, [""; 0]);
            }

            async fn long_text_is_found_again_or_refused_as_an_id(url: &str) {
                let (runtime, mut random) = (start(&Place::at(url)).await, fastrand::Rng::with_seed(5));
                let long = String::from_iter(std::iter::repeat_with(|| random.alphanumeric()).take(10_240));
                let label = |end| json!({ "id": "", "type": format!("{long}{end}"), "by_number": {}, "by_text": {} });
                let refused = runtime.handle(&long, "meter.label", &label("").to_string()).await;
                assert_fails(refused, ErrorKind::InvalidId, "the id has 10240 bytes");

                // By their bytes `B` is the least, and in the test server's collation it is the greatest.
                for end in ["a", "b", "B"] {
                    accept(&runtime, end, "meter.label", &label(end).to_string()).await;
                }
                let a = format!("{long}a");
                for (criteria, found) in [(json!({ "type": a }), "a"), (json!({ "type": { "lt": a } }), "B")] {
                    assert_eq!(runtime.find_json("meter", &criteria.to_string()).await.unwrap(), [found]);
                    assert_eq!(sources(&runtime, "meter.labeled", criteria).await, [found]);
                }
            }

            async fn large_numbers_stay_exact_in_payloads_and_indexes(url: &str) {
                let runtime = start(&Place::at(url)).await;
                let prices = ["1234567890123456789.000000001", "1234567890123456789.000000002"];
                for (id, count, price) in [("low", i64::MAX - 1, prices[0]), ("high", i64::MAX, prices[1])] {
                    accept(&runtime, id, "meter.tally", &format!(r#"{{"count": {count}, "price": {price}}}"#)).await;
                    assert_eq!(state(&runtime, "meter", id).await["price"], price);
                }
                assert_eq!(runtime.find(Meter::COUNT.gt(i64::MAX - 1)).await.unwrap(), ["high"]);
                let cheap = format!(r#"{{"price": {{"lt": {}}}}}"#, prices[1]);
                assert_eq!(runtime.find_json("meter", &cheap).await.unwrap(), ["low"]);
                let found = collect(runtime.events().matching::<Tallied>(&json!({ "count": i64::MAX }).to_string())).await;
                assert_eq!(found.iter().map(ensue::Recorded::actor_id).collect::<Vec<_>>(), ["high"]);

                accept(&runtime, "nine", "meter.tally", r#"{"count": 0, "price": "9.50"}"#).await;
                for (price, found) in [(json!("9.5"), "nine"), (json!({ "lt": 10 }), "nine"), (json!({ "gt": prices[0] }), "high")] {
                    let criteria = json!({ "price": price });
                    assert_eq!(runtime.find_json("meter", &criteria.to_string()).await.unwrap(), [found]);
                    assert_eq!(sources(&runtime, "meter.tallied", criteria).await, [found]);
                }
            }

            ensue_tests::on_every_store!(
                floats_replay_bit_for_bit_or_are_refused,
                odd_names_keys_and_text_are_kept,
                long_text_is_found_again_or_refused_as_an_id,
                large_numbers_stay_exact_in_payloads_and_indexes
            );
        }
    )+};
}

meter_tests! {
    in_a_file: written::meter;
    on_a_struct: annotated;
}

/// Has serde's traits and nothing of ours.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
struct Foreign {
    price: Decimal,
    #[serde(skip)]
    cached: u8,
}

#[derive(ensue::Value, Clone, Debug, PartialEq)]
enum Payment {
    Cash,
    #[value(was = cheque)]
    Card {
        fee: Decimal,
    },
    Split(u8, u8),
}

#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "annotated", event_threshold = 1)]
struct Vault {
    #[actor(id)]
    name: String,
    #[actor(searchable)]
    wide: u64,
    #[actor(searchable)]
    widest: u128,
    ratio: f64,
    foreign: Option<Foreign>,
}

#[ensue::handlers]
impl Vault {
    #[command]
    fn fill(wide: u64, widest: u128) -> Filled {
        Filled { wide, widest }
    }

    #[command]
    fn keep(foreign: Option<Foreign>, payments: Vec<Payment>, nested: Option<Option<u8>>) -> Kept {
        Kept { foreign, payments, nested }
    }

    #[command]
    fn spoil(hidden: bool) -> Spoiled {
        Spoiled { hidden }
    }

    #[event]
    fn filled(&mut self, wide: u64, #[field(indexed)] widest: u128) {
        (self.wide, self.widest) = (wide, widest);
    }

    #[event]
    fn kept(&mut self, foreign: Option<Foreign>, payments: &[Payment], nested: Option<Option<u8>>) {
        self.foreign = foreign;
    }

    #[event(when = hidden)]
    fn spoiled(&mut self, hidden: bool) {
        self.foreign = Some(Foreign { cached: 9, ..Foreign::default() });
    }

    #[event(name = spoiled)]
    fn spoiled_openly(&mut self) {
        self.ratio = f64::NAN;
    }
}

async fn vault(place: &Place) -> Runtime {
    place.start(Runtime::builder().actor::<Vault>()).await
}

async fn the_largest_integers_replay_and_are_found(url: &str) {
    let place = Place::at(url);
    let runtime = vault(&place).await;
    accept(&runtime, "top", "vault.fill", &format!(r#"{{"wide": {}, "widest": {}}}"#, u64::MAX, u128::MAX)).await;
    assert!(runtime.send("next", Fill { wide: u64::MAX - 1, widest: u128::MAX - 1 }).await.unwrap().is_accepted());
    let too_wide = runtime.handle("top", "vault.fill", r#"{"wide": 18446744073709551616, "widest": 0}"#).await;
    assert_fails(too_wide, ErrorKind::InvalidPayload, "`wide`");
    runtime.shutdown().await;

    let runtime = vault(&place).await;
    let top = runtime.fetch::<Vault>("top").await.unwrap();
    assert_eq!((top.state.wide, top.state.widest), (u64::MAX, u128::MAX));
    assert_eq!(runtime.find(Vault::WIDE.gt(u64::MAX - 1)).await.unwrap(), ["top"]);
    assert_eq!(runtime.find(Vault::WIDEST.lt(u128::MAX)).await.unwrap(), ["next"]);
    let found = collect(runtime.events().matching::<Filled>(&format!(r#"{{"widest": {}}}"#, u128::MAX))).await;
    assert_eq!(
        found.iter().map(|it| it.get()).collect::<Vec<_>>(),
        [Some(Filled { wide: u64::MAX, widest: u128::MAX })]
    );
}

async fn an_opaque_value_is_kept_exactly_or_refused(url: &str) {
    let runtime = vault(&Place::at(url)).await;
    let skipped = Keep { foreign: Some(Foreign { cached: 1, ..Foreign::default() }), payments: vec![], nested: None };
    let flattened = Keep { foreign: None, payments: vec![], nested: Some(None) };
    for command in [skipped, flattened] {
        assert_fails(runtime.send("v", command).await, ErrorKind::Unstorable, "would not replay exactly");
    }
    let rounded = r#"{"foreign": {"price": 0.12345678901234567891}, "payments": []}"#;
    assert_fails(runtime.handle("v", "vault.keep", rounded).await, ErrorKind::InvalidPayload, "could be rounded");

    for (payment, cause) in [
        (r#"{"card": {"fee": 1, "tip": 2}}"#, "unknown field `payments[0].card.tip`"),
        (r#"{"card": {"fee": "0.12345678901234567890123456789012"}}"#, "`payments[0].card.fee`"),
        (r#"{"cheque": {"fee": 1}}"#, "`cheque` is no `Payment`"),
        (r#"{"split": [1]}"#, "an array of 2 values"),
        (r#""card""#, "`card` has data"),
    ] {
        let command = format!(r#"{{"payments": [{payment}]}}"#);
        assert_fails(runtime.handle("v", "vault.keep", &command).await, ErrorKind::InvalidPayload, cause);
    }

    accept(&runtime, "v", "vault.keep", r#"{"payments": ["cash", {"card": {"fee": 19.99}}, {"split": [1, 2]}]}"#).await;
    let stored =
        r#"vault.kept {"foreign":null,"payments":["cash",{"card":{"fee":"19.99"}},{"split":[1,2]}],"nested":null}"#;
    assert_eq!(shown(&collect(runtime.events()).await), [stored]);
}

async fn a_state_that_would_not_read_back_gets_no_snapshot(url: &str) {
    let place = Place::at(url);
    let runtime = vault(&place).await;
    accept(&runtime, "nan", "vault.spoil", r#"{"hidden": false}"#).await;
    accept(&runtime, "skipped", "vault.spoil", r#"{"hidden": true}"#).await;
    runtime.shutdown().await;

    let runtime = vault(&place).await;
    assert!(runtime.fetch::<Vault>("nan").await.unwrap().state.ratio.is_nan());
    assert_eq!(runtime.fetch::<Vault>("skipped").await.unwrap().state.foreign.as_ref().unwrap().cached, 9);
    accept(&runtime, "nan", "vault.fill", r#"{"wide": 1, "widest": 1}"#).await;
}

ensue_tests::on_every_store!(
    the_largest_integers_replay_and_are_found,
    an_opaque_value_is_kept_exactly_or_refused,
    a_state_that_would_not_read_back_gets_no_snapshot
);
