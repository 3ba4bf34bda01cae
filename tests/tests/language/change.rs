//! A store written by one release of a model is read by the next.

use ensue::Runtime;
use serde_json::{Value, json};

mod before {
    ensue::actors!("models/before.actor");
}

mod after {
    ensue::actors!("models/after.actor");
}

#[tokio::test]
async fn renames_defaults_and_upcasters_apply_and_old_snapshots_retire() {
    use after::club::member::{Member, Paid};
    use before::club::member as old;

    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite://{}", folder.path().join("club.db").display());
    let runtime = Runtime::builder().actor::<old::Member>().connect(&url).await.unwrap();
    assert!(runtime.send("ada", old::Earn { points: 5 }).await.unwrap().is_accepted());
    runtime.shutdown().await;

    let to_cents = |old: Value| json!({"cents": old["euros"].as_i64().unwrap() * 100});
    let runtime = Runtime::builder().actor::<Member>().upcast::<Paid, _, _>(1, to_cents).connect(&url).await.unwrap();
    let member = runtime.fetch::<Member>("ada").await.unwrap();
    assert_eq!((member.state.points, member.state.log.join(" ").as_str()), (15, "premiumfirst1 alone 200"));
}
