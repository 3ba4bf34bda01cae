//! Types with serde attributes of their own, in a payload and in a state: each replays exactly, or is refused.

use std::collections::BTreeMap;

use ensue::{Decimal, ErrorKind, Runtime};
use serde::{Deserialize, Serialize};

use crate::support::{Place, assert_fails};

ensue_tests::on_every_store!(they_replay_exactly_or_are_refused);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Tagged {
    Price {
        amount: Decimal,
        rate: f64,
    },
    /// Serde buffers a tagged variant's fields, and its buffer has no integer this wide.
    Wide {
        count: u128,
    },
    /// Nor can a tag be put into a number.
    Bare(u8),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged {
    Whole(i64),
    Float(f64),
    Money(Decimal),
    Text(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Flat {
    name: String,
    #[serde(flatten)]
    rest: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Item {
    Tagged(Tagged),
    Untagged(Untagged),
    Flat(Flat),
}

#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "foreign", event_threshold = 2)]
struct Shelf {
    #[actor(id)]
    name: String,
    items: Vec<Item>,
}

#[ensue::handlers]
impl Shelf {
    #[command]
    fn put(item: Item) -> WasPut {
        WasPut { item }
    }

    #[command]
    fn label(text: String) -> Labeled {
        Labeled { text }
    }

    #[event]
    fn was_put(&mut self, item: Item) {
        self.items.push(item);
    }

    #[event]
    fn labeled(&mut self, text: String) {
        self.items.push(Item::Untagged(Untagged::Text(text)));
    }
}

async fn they_replay_exactly_or_are_refused(url: &str) {
    let (place, actors) = (Place::at(url), || Runtime::builder().actor::<Shelf>());
    let flat = |key: &str| Item::Flat(Flat { name: "a".into(), rest: [(key.into(), "b".into())].into() });
    let mut exact = vec![
        Item::Tagged(Tagged::Price { amount: Decimal::new(150, 2), rate: 0.1 + 0.2 }),
        Item::Untagged(Untagged::Whole(i64::MIN)),
        Item::Untagged(Untagged::Float(2.0)),
        Item::Untagged(Untagged::Money(Decimal::new(1100, 2))),
        flat("other"),
    ];
    let runtime = place.start(actors()).await;
    for item in exact.clone() {
        assert!(runtime.send("S", Put { item }).await.unwrap().is_accepted());
    }
    let refused = [
        Item::Tagged(Tagged::Wide { count: u128::MAX }),
        Item::Tagged(Tagged::Bare(1)),
        Item::Untagged(Untagged::Text("1.50".into())),
        flat("name"),
    ];
    for item in refused {
        assert_fails(runtime.send("S", Put { item }).await, ErrorKind::Unstorable, "would not replay exactly");
    }
    // This event reads back, but the state that it leads to would not, so no snapshot may hold that.
    for _ in 0..4 {
        assert!(runtime.send("S", Label { text: "1.50".into() }).await.unwrap().is_accepted());
        exact.push(Item::Untagged(Untagged::Text("1.50".into())));
    }
    runtime.shutdown().await;

    let replayed = place.start(actors()).await.fetch::<Shelf>("S").await.unwrap();
    // `Debug` also shows a decimal's scale, which equality ignores.
    assert_eq!(format!("{:?}", replayed.state.items), format!("{exact:?}"));
}
