//! `GET /health`, `/metrics`, `/projections` and `/cluster`.

use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde_json::json;

use super::request::Asked;
use super::{Answer, Problem, State, page};

const HEALTH_TIMEOUT: Duration = Duration::from_secs(5);

/// It needs no token, so the store's own words go only to the log. HAProxy asks with `OPTIONS` unless told otherwise.
pub(super) async fn health(api: State) -> Answer {
    let cause = match tokio::time::timeout(HEALTH_TIMEOUT, api.runtime.check_writable()).await {
        Ok(Ok(())) if lacks_a_server(&api).await => return page::json(&json!({ "status": "ok", "degraded": true })),
        Ok(Ok(())) => return page::json(&json!({ "status": "ok" })),
        Ok(Err(error)) => error.to_string(),
        Err(_) => format!("the store took no write within {HEALTH_TIMEOUT:?}"),
    };
    tracing::warn!(cause, "a health check failed");
    Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", "the store cannot commit; the log says why"))
}

async fn lacks_a_server(api: &State) -> bool {
    let cluster = api.runtime.cluster().await.ok().flatten();
    cluster.is_some_and(|cluster| cluster.partitions.iter().any(|partition| !partition.missing_replicas.is_empty()))
}

pub(super) async fn metrics(api: State) -> Answer {
    let missing =
        || Problem::not_found("unknown_route", "this application serves its metrics elsewhere, or not at all");
    let render = api.metrics.as_ref().ok_or_else(missing)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], render()).into_response())
}

pub(super) async fn projections(api: State, asked: Asked) -> Answer {
    asked.allow(&[])?;
    page::json(&json!({ "items": api.runtime.projections().await? }))
}

pub(super) async fn cluster(api: State, asked: Asked) -> Answer {
    asked.allow(&[])?;
    page::json(
        &api.runtime.cluster().await?.ok_or_else(|| Problem::not_found("no_cluster", "this store is not a cluster"))?,
    )
}
