//! An id has one spelling, on every path that takes one.

use ensue::ErrorKind::InvalidId;
use futures_util::TryStreamExt;

use crate::lab::booking::{Booking, Hold};
use crate::support::*;

#[tokio::test]
async fn every_read_by_id_refuses_a_uuid_in_capitals() {
    let runtime = lab().start().await.unwrap();
    let id = "67e55044-10b1-426f-9247-bb680e5fe0c8";
    let _counted_below = runtime.send(id, Hold { seats: 1 }).await.unwrap();
    let (capitals, advice) = (&id.to_uppercase(), &format!("write it as `{id}`"));
    let now = runtime.cursor().await.unwrap();

    assert_fails(runtime.fetch::<Booking>(capitals).await, InvalidId, advice);
    assert_fails(runtime.fetch::<Booking>(capitals).as_of(now).await, InvalidId, advice);
    assert_fails(runtime.history::<Booking>(capitals).stream().try_next().await, InvalidId, advice);
    assert_fails(runtime.events().of_id::<Booking>(capitals).stream().try_next().await, InvalidId, advice);
    assert_fails(runtime.events().of_id_named("booking", capitals).subscribe().try_next().await, InvalidId, advice);
    assert_fails(runtime.system_id::<Booking>(capitals, None).await, InvalidId, advice);
    assert_fails(runtime.partition_sequence_named("booking", capitals).await, InvalidId, advice);
    assert_eq!(collect(runtime.events().of_id::<Booking>(id).stream()).await.len(), 1);
}
