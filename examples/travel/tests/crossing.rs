//! The three actors together, through the typed API.

use ensue::{Decimal, Runtime};
use travel::Passenger;
use travel::ferry::{Ferry, Sail};
use travel::journey::{Board, Journey, Land};
use travel::logbook::Logbook;

ensue::actors!("travel.actor");

#[tokio::test]
async fn a_journey_pays_for_the_miles_that_it_was_aboard() -> ensue::Result<()> {
    let runtime = Runtime::builder().actor::<Ferry>().actor::<Journey>().actor::<Logbook>().connect("memory:").await?;
    let sail = |port: &str, miles| runtime.send("Skarv", Sail { port: port.into(), miles });
    let party = ["Ines", "Omar"].map(|name| Passenger { name: name.into(), age: None }).to_vec();

    assert!(sail("Kalmar", 30).await?.is_accepted());
    assert!(runtime.send("T-1", Board { ferry: "Skarv".into(), party }).await?.is_accepted());
    assert_eq!(runtime.fetch::<Ferry>("Skarv").await?.state.booked, 2);

    assert!(sail("Visby", 81).await?.is_accepted());
    assert_eq!(runtime.find(Journey::PARTY_NAME.eq("Omar").and(Journey::PORTS.contains("Visby"))).await?, ["T-1"]);

    assert!(runtime.send("T-1", Land).await?.is_accepted());
    assert!(sail("Riga", 190).await?.is_accepted());
    let journey = runtime.fetch::<Journey>("T-1").await?;
    assert_eq!((journey.state.miles, journey.state.fare), (81, Decimal::new(12150, 2)));
    assert_eq!(runtime.fetch::<Ferry>("Skarv").await?.state.booked, 0);

    let logbook = runtime.fetch::<Logbook>("Skarv").await?;
    assert_eq!((logbook.state.miles, logbook.state.passengers), (301, 2));
    assert_eq!(runtime.find(Logbook::MILES.gt(300)).await?, ["Skarv"]);
    Ok(())
}
