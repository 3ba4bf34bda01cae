//! The actors that the tests replicate.

use std::collections::BTreeSet;

use ensue::{Builder, Runtime};

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "camp", event_threshold = 3)]
pub struct Basket {
    #[actor(id)]
    name: String,
    #[actor(searchable)]
    pub items: BTreeSet<String>,
}

#[ensue::handlers]
impl Basket {
    #[command]
    fn add(item: String) -> Added {
        Added { item }
    }

    #[command(when = self.items.contains(&item))]
    fn remove(item: String) -> Removed {
        Removed { item }
    }

    #[event]
    fn added(&mut self, item: String) {
        self.items.insert(item);
    }

    #[event]
    fn removed(&mut self, item: &str) {
        self.items.remove(item);
    }
}

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "camp")]
pub struct Purse {
    #[actor(id)]
    owner: String,
    pub coins: i64,
}

#[ensue::handlers]
impl Purse {
    #[invariant]
    fn solvent(&self) -> bool {
        self.coins >= 0
    }

    #[command(when = self.coins + coins >= 0)]
    fn change(coins: i64) -> Changed {
        Changed { coins }
    }

    #[event]
    fn changed(&mut self, coins: i64) {
        self.coins += coins;
    }
}

/// An actor whose state shows the order of its events.
macro_rules! diary {
    ($module:ident, [$($option:tt)*], $($resolver:tt)*) => {
        pub mod $module {
            #[derive(ensue::Actor, Clone, Default)]
            #[actor(namespace = "camp", name = $module, $($option)*)]
            pub struct Diary {
                #[actor(id)]
                title: String,
                text: String,
            }

            #[ensue::handlers]
            impl Diary {
                #[command]
                fn write(word: String) -> Written {
                    Written { word }
                }

                #[event]
                fn written(&mut self, word: &str) {
                    self.text += word;
                }

                $($resolver)*
            }
        }
    };
}

diary!(replayed, [merge = replay, disjoint = merge],);
diary!(ranked, [merge = last_writer_wins],);
diary!(exclusive, [disjoint = set_aside],);
diary! {
    resolved, [],
    #[resolver]
    fn side_by_side(&self, branches: &[ensue::Branch<Self>]) -> Self {
        let own = |it: &ensue::Branch<Self>| format!("{}:{}", it.events.len(), &it.state.text[self.text.len()..]);
        Self { text: format!("{}({})", self.text, Vec::from_iter(branches.iter().map(own)).join("|")), ..self.clone() }
    }
}

pub fn actors() -> Builder {
    let plain = Runtime::builder().actor::<Basket>().actor::<Purse>().actor::<replayed::Diary>();
    plain.actor::<ranked::Diary>().actor::<exclusive::Diary>().actor::<resolved::Diary>()
}
