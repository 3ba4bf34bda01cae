//! The shop's rules, and its two kinds of actor together.

use ensue::testing::Scenario;
use ensue::{Decimal, Outcome};
use shop::cart::{Add, Cart, CheckOut, Rejection, Remove};
use shop::order::{Confirm, Order, State};
use shop::stock::{RanShort, Received, Release, Released, Reserve, Reserved, Stock};

#[test]
fn stock_is_reserved_once_and_a_shortage_is_an_event() {
    let reserve = |order_id: &str| Reserve { order_id: order_id.into(), quantity: 3 };
    Scenario::<Stock>::new()
        .given(Received { quantity: 5 })
        .when(reserve("first"))
        .then_emitted(Reserved { order_id: "first".into(), quantity: 3 })
        .when(reserve("first"))
        .then_emitted(())
        .when(reserve("second"))
        .then_emitted(RanShort { order_id: "second".into(), wanted: 3, available: 2 })
        .when(Release { order_id: "first".into() })
        .then_emitted(Released { order_id: "first".into(), quantity: 3 })
        .when(reserve("second"))
        .then_emitted(Reserved { order_id: "second".into(), quantity: 3 });
}

#[test]
fn a_cart_refuses_what_makes_no_sense() {
    Scenario::<Cart>::new()
        .when(Add { sku: "tea".into(), quantity: 0, price: Decimal::ONE })
        .then_rejected(Rejection::InvalidLine)
        .when(Remove { sku: "tea".into() })
        .then_unhandled()
        .when(CheckOut)
        .then_rejected(Rejection::Empty);
}

#[tokio::test]
async fn checking_out_empties_the_cart_and_places_the_order() -> ensue::Result<()> {
    let shop = shop::actors().connect("memory:").await?;
    for (sku, quantity, cents) in [("tea", 2, 450), ("pot", 1, 1999), ("tea", 1, 450)] {
        assert!(
            shop.send("ada", Add { sku: sku.into(), quantity, price: Decimal::new(cents, 2) }).await?.is_accepted()
        );
    }
    assert!(shop.send("ada", CheckOut).await?.is_accepted());
    assert!(matches!(shop.send("ada", CheckOut).await?, Outcome::Rejected(Rejection::Empty)));

    assert_eq!(shop.find(Order::LINES_SKU.contains("tea").and(Order::STATE.eq(State::Placed))).await?, ["ada-1"]);
    assert!(shop.send("ada-1", Confirm).await?.is_accepted());
    let order = shop.fetch::<Order>("ada-1").await?.state;
    assert_eq!((order.state, order.total), (State::Confirmed, Decimal::new(3349, 2)));
    Ok(())
}
