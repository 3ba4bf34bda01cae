//! An edit inside a `Value` type retires the snapshots of the actors that hold it.

use ensue::Runtime;

use crate::support::{Place, accept, state};

/// The first event is stored without a `rate`, so it takes the default of whichever release replays it.
macro_rules! release {
    ($module:ident, $($rate:tt)*) => {
        mod $module {
            #[derive(ensue::Value, Clone, Debug, PartialEq)]
            pub struct Terms { $($rate)* }

            #[derive(ensue::Value, Clone, Debug, PartialEq)]
            pub enum Deal {
                Under { terms: [Terms; 1] },
            }

            #[derive(ensue::Actor, Clone, Debug, Default)]
            #[actor(namespace = "annotated", event_threshold = 1)]
            pub struct Till {
                #[actor(id)]
                name: String,
                total: i64,
            }

            #[ensue::handlers]
            impl Till {
                #[command]
                fn ring(deal: Deal) -> Rung {
                    Rung { deal }
                }

                #[event]
                fn rung(&mut self, deal: &Deal) {
                    let Deal::Under { terms: [terms] } = deal;
                    self.total += terms.rate();
                }
            }
        }
    };
}

release!(unrated,);
release!(low, #[value(default = 1)] pub rate: i64);
release!(high, #[value(default = 5)] pub rate: i64);

impl unrated::Terms {
    fn rate(&self) -> i64 {
        0
    }
}

impl low::Terms {
    fn rate(&self) -> i64 {
        self.rate
    }
}

impl high::Terms {
    fn rate(&self) -> i64 {
        self.rate
    }
}

async fn a_changed_default_deep_in_an_event_replays_everything(url: &str) {
    let place = Place::at(url);
    let releases = [
        (Runtime::builder().actor::<unrated::Till>(), 0),
        (Runtime::builder().actor::<low::Till>(), 2),
        (Runtime::builder().actor::<high::Till>(), 5 + 1 + 5),
    ];
    for (release, total) in releases {
        let runtime = place.start(release).await;
        accept(&runtime, "t", "till.ring", r#"{"deal": {"under": {"terms": [{}]}}}"#).await;
        assert_eq!(state(&runtime, "till", "t").await["total"], total);
        runtime.shutdown().await;
    }
}

ensue_tests::on_every_store!(a_changed_default_deep_in_an_event_replays_everything);
