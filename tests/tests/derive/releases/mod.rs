//! Releases of one model, each as a `.actor` file and as an annotated struct.

use ensue::{Builder, Runtime};
use serde_json::{Value, json};

/// What a release does differently from the first.
#[derive(Clone, Copy, Debug)]
pub enum Release {
    First,
    /// Its handler counts each amount twice.
    Doubling,
    /// It has a field `count`, which old events feed.
    Counting,
    /// `added(amount)` is `filled(cents, unit = "eur")`.
    Renamed,
    /// `added(amount)` is `filled(cents, unit)` at revision 2, with a hundred cents to the amount.
    Upcast,
    /// `added` is at revision 2.
    Revised,
    /// Its handler fails on an amount above 1.
    Overflowing,
}

fn to_cents(old: Value) -> Value {
    json!({ "cents": old["amount"].as_i64().unwrap() * 100, "unit": "eur" })
}

macro_rules! builder {
    ($release:expr, $($jar:ident)::*; $($shelf:ident)::*) => {{
        let actors = Runtime::builder();
        match $release {
            Release::First => actors.actor::<first::$($shelf::)*Shelf>(),
            Release::Doubling => actors.actor::<doubling::$($jar::)*Jar>(),
            Release::Counting => actors.actor::<counting::$($jar::)*Jar>(),
            Release::Renamed => actors.actor::<renamed::$($shelf::)*Shelf>(),
            Release::Upcast => {
                actors.actor::<upcast::$($shelf::)*Shelf>().upcast::<upcast::$($jar::)*Filled, _, _>(1, to_cents)
            }
            Release::Revised => {
                actors.actor::<revised::$($jar::)*Jar>().upcast::<revised::$($jar::)*Added, Value, _>(1, |old| old)
            }
            Release::Overflowing => actors.actor::<overflowing::$($jar::)*Jar>(),
        }
    }};
}

pub fn from_a_file(release: Release) -> Builder {
    builder!(release, change::jar; change::shelf)
}

pub fn from_a_struct(release: Release) -> Builder {
    builder!(release, ;)
}

/// A module with a release in both forms. `view` names the event that its `Shelf` sums.
macro_rules! release {
    ($module:ident $file:literal { $($fields:tt)* } { $($handlers:tt)* } $(view $event:ident $amount:ident)?) => {
        mod $module {
            ensue::actors!($file);

            #[derive(ensue::Actor, Clone, Default)]
            #[actor(namespace = "change", event_threshold = 2)]
            pub struct Jar {
                #[actor(id)]
                name: String,
                #[actor(searchable)]
                total: i64,
                $($fields)*
            }

            #[ensue::handlers]
            impl Jar { $($handlers)* }

            $(
                #[derive(ensue::Actor, Clone, Default)]
                #[actor(namespace = "change", snapshot_on_read, aggregate_from(Jar))]
                pub struct Shelf {
                    #[actor(id)]
                    name: String,
                    total: i64,
                }

                #[ensue::handlers]
                impl Shelf {
                    #[on($event)]
                    fn sum(&mut self, $amount: i64) {
                        self.total += $amount;
                    }
                }
            )?
        }
    };
}

release!(first "first.actor" {} {
    #[command]
    fn add(amount: i64) -> Added { Added { amount } }
    #[event]
    fn added(&mut self, amount: i64) { self.total += amount; }
} view Added amount);

release!(doubling "doubling.actor" {} {
    #[command]
    fn add(amount: i64) -> Added { Added { amount } }
    #[event]
    fn added(&mut self, amount: i64) { self.total += 2 * amount; }
});

release!(counting "counting.actor" { count: i64 } {
    #[command]
    fn add(amount: i64) -> Added { Added { amount } }
    #[event]
    fn added(&mut self, amount: i64) { self.total += amount; self.count += 1; }
});

release!(renamed "renamed.actor" { #[actor(searchable)] unit: String } {
    #[command]
    fn add(amount: i64) -> Filled { Filled { cents: amount, unit: "usd".into() } }
    #[event(was = added)]
    fn filled(&mut self, #[field(was = amount, indexed)] cents: i64, #[field(default = "eur")] unit: String) {
        (self.total, self.unit) = (self.total + cents, unit);
    }
} view Filled cents);

release!(upcast "upcast.actor" { #[actor(searchable)] unit: String } {
    #[command]
    fn add(amount: i64) -> Filled { Filled { cents: amount, unit: "usd".into() } }
    #[event(was = added, revision = 2)]
    fn filled(&mut self, #[field(indexed)] cents: i64, unit: String) {
        (self.total, self.unit) = (self.total + cents, unit);
    }
} view Filled cents);

release!(revised "revised.actor" {} {
    #[command]
    fn add(amount: i64) -> Added { Added { amount } }
    #[event(revision = 2)]
    fn added(&mut self, amount: i64) { self.total += amount; }
});

release!(overflowing "overflowing.actor" {} {
    #[command]
    fn add(amount: i64) -> Added { Added { amount } }
    #[event]
    fn added(&mut self, amount: i64) -> Result<(), &'static str> {
        self.total += amount.checked_mul(1 << 62).ok_or("overflow")?;
        Ok(())
    }
});
