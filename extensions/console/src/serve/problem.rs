//! Every failure as RFC 9457 problem details.

use std::fmt::Display;

use axum::extract::OriginalUri;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use ensue::{ErrorKind, Handled, Outcomes};
use serde::{Serialize, Serializer};

use crate::text::excerpt;

#[derive(Serialize)]
pub(super) struct Problem {
    r#type: &'static str,
    title: &'static str,
    #[serde(serialize_with = "as_number")]
    status: StatusCode,
    code: &'static str,
    detail: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    results: Vec<Handled>,
}

fn as_number<S: Serializer>(status: &StatusCode, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_u16(status.as_u16())
}

impl Problem {
    pub(super) fn new(status: StatusCode, code: &'static str, detail: impl Display) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self { r#type: "about:blank", title, status, code, detail: detail.to_string(), results: Vec::new() }
    }

    pub(super) fn invalid(detail: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_request", detail)
    }

    pub(super) fn not_found(code: &'static str, detail: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, code, detail)
    }

    /// A command that no actor type accepted.
    pub(super) fn refused(topic: &str, outcomes: &Outcomes) -> Self {
        let (code, detail) = match outcomes.results().iter().find(|result| result.is_rejected()) {
            Some(result) => ("rejected", format!("`{}` rejected `{topic}`", result.actor().name)),
            None => ("unhandled", format!("no guard of `{topic}` passed")),
        };
        Self { results: outcomes.results().to_vec(), ..Self::new(StatusCode::CONFLICT, code, detail) }
    }

    /// Whether the same request may succeed a moment later.
    pub(super) fn is_temporary(&self) -> bool {
        matches!(self.status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS)
    }

    pub(super) fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_else(|error| Self::from(error).to_json())
    }
}

impl From<ensue::Error> for Problem {
    fn from(error: ensue::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::InvalidId | ErrorKind::InvalidPayload | ErrorKind::InvalidQuery => StatusCode::BAD_REQUEST,
            ErrorKind::UnknownTopic
            | ErrorKind::UnknownActor
            | ErrorKind::UnknownEvent
            | ErrorKind::UnknownProjection => StatusCode::NOT_FOUND,
            ErrorKind::InvariantBroken => StatusCode::CONFLICT,
            ErrorKind::LogWentBack => StatusCode::GONE,
            ErrorKind::SequenceMismatch => StatusCode::PRECONDITION_FAILED,
            ErrorKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            ErrorKind::CommandIdReused => StatusCode::UNPROCESSABLE_ENTITY,
            ErrorKind::Busy | ErrorKind::Unavailable | ErrorKind::QuorumUnavailable | ErrorKind::ShutDown => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            // Not 503, which clients take as leave to send it again.
            ErrorKind::OutcomeUnknown => StatusCode::GATEWAY_TIMEOUT,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        if status.is_server_error() {
            tracing::warn!(code = error.kind().code(), %error, "a request failed");
        }
        Self::new(status, error.kind().code(), error)
    }
}

impl From<serde_json::Error> for Problem {
    fn from(error: serde_json::Error) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "unprintable", format_args!("no JSON form: {error}"))
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response =
            (self.status, [(header::CONTENT_TYPE, "application/problem+json")], self.to_json()).into_response();
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            _ if self.is_temporary() => Some((header::RETRY_AFTER, "1")),
            _ => None,
        };
        response.headers_mut().extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }
}

pub(super) async fn unknown_route(OriginalUri(uri): OriginalUri) -> Problem {
    let path = excerpt(uri.path());
    Problem::not_found("unknown_route", format_args!("nothing is at `{path}`; `/openapi.json` lists the routes"))
}

/// The router adds `Allow`.
pub(super) async fn wrong_method(method: Method) -> Problem {
    let detail = format!("this route does not take `{}`", excerpt(method.as_str()));
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, "wrong_method", detail)
}
