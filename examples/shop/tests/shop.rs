//! The shop's rules, and its two kinds of actor together.

use std::sync::Arc;
use std::time::Duration;

use ensue::stores::MemoryStore;
use ensue::testing::Scenario;
use ensue::{Builder, Decimal, Outcome, Runtime};
use shop::cart::{Add, Cart, CheckOut, Rejection, Remove};
use shop::order::{Cancel, Order, State};
use shop::stock::{RanShort, Receive, Received, Release, Released, Reserve, Reserved, Stock};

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

/// A shop with five of tea and one pot, in which Ada has just checked out.
async fn ordered(builder: Builder, pots: u32) -> ensue::Result<Runtime> {
    let shop = builder.start().await?;
    for (sku, quantity) in [("tea", 5), ("teapot", 1)] {
        assert!(shop.send(sku, Receive { quantity }).await?.is_accepted());
    }
    for (sku, quantity, cents) in [("tea", 2, 450), ("teapot", pots, 1999), ("tea", 1, 450)] {
        let add = Add { sku: sku.into(), quantity, price: Decimal::new(cents, 2) };
        assert!(shop.send("ada", add).await?.is_accepted());
    }
    assert!(shop.send("ada", CheckOut).await?.is_accepted());
    Ok(shop)
}

/// The order once checkout is done with it, and the tea and the pots that are left.
async fn settled(shop: &Runtime) -> ensue::Result<(Arc<Order>, Vec<i64>)> {
    shop.wait_for("checkout", &shop.cursor().await?, Duration::from_secs(60)).await?;
    let left = shop.fetch_all::<Stock>(["tea", "teapot"]).await?.iter().map(|stock| stock.state.available).collect();
    Ok((shop.fetch::<Order>("ada-1").await?.state, left))
}

#[tokio::test]
async fn checking_out_empties_the_cart_reserves_the_stock_and_confirms_the_order() -> ensue::Result<()> {
    let shop = ordered(shop::actors(), 1).await?;
    assert!(matches!(shop.send("ada", CheckOut).await?, Outcome::Rejected(Rejection::Empty)));

    let (order, left) = settled(&shop).await?;
    assert_eq!((order.state, order.total, left), (State::Confirmed, Decimal::new(3349, 2), vec![2, 0]));
    assert_eq!(shop.find(Order::LINES_SKU.contains("tea").and(Order::STATE.eq(State::Confirmed))).await?, ["ada-1"]);
    Ok(())
}

#[tokio::test]
async fn a_shortage_cancels_the_order_and_gives_back_what_was_reserved() -> ensue::Result<()> {
    let shop = ordered(shop::actors(), 2).await?;
    let (order, left) = settled(&shop).await?;
    assert_eq!((order.state, left), (State::Cancelled, vec![5, 1]));
    assert_eq!(order.reason.as_deref(), Some("only 1 of teapot in stock"));
    // Received, reserved and released.
    assert_eq!(shop.fetch::<Stock>("tea").await?.meta.events_applied(), 3);
    Ok(())
}

#[tokio::test]
async fn an_order_cancelled_while_checkout_was_down_keeps_no_stock() -> ensue::Result<()> {
    let store = MemoryStore::new();
    let shop = ordered(shop::actors().store(store.clone()).run_projections(false), 1).await?;
    assert!(shop.send("ada-1", Cancel { reason: "changed my mind".into() }).await?.is_accepted());

    let (order, left) = settled(&shop::actors().store(store).start().await?).await?;
    assert_eq!((order.state, left), (State::Cancelled, vec![5, 1]));
    Ok(())
}
