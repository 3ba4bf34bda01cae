//! Who may ask: the Host and Origin checks, the bearer token, and the headers that confine a browser.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::{Answer, Problem, State};
use crate::Failure;
use crate::text::excerpt;

const TOKEN_BYTES: RangeInclusive<usize> = 16..=512;

const CONFINEMENT: [(HeaderName, &str); 5] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; \
         trusted-types 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
    (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
];

#[derive(Default)]
pub(super) struct Guard {
    pub(super) token: Option<String>,
    pub(super) hosts: Vec<String>,
}

impl Guard {
    pub(super) fn check_settings(&self) -> Result<(), Failure> {
        let is_token = |token: &str| TOKEN_BYTES.contains(&token.len()) && token.bytes().all(|b| b.is_ascii_graphic());
        if !self.token.as_deref().is_none_or(is_token) {
            let (least, most) = TOKEN_BYTES.into_inner();
            return Err(Failure::usage(format_args!(
                "a token has {least} to {most} visible ASCII characters; `openssl rand -hex 32` makes one"
            )));
        }
        match self.hosts.iter().find(|host| authority(host).is_none()) {
            Some(host) => Err(Failure::usage(format_args!(
                "`{}` is no host to allow; write it as `example.com` or `example.com:8443`",
                excerpt(host)
            ))),
            None => Ok(()),
        }
    }

    fn check(&self, request: &Request) -> Result<(), Problem> {
        let text = |name: &str| request.headers().get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let host = request.uri().authority().map(|host| host.as_str().into()).or_else(|| text("host"));
        // A load balancer may probe by HTTP/1.0, which needs no host. A browser always sends one.
        if host.is_none() && request.uri().path() == "/health" {
            return Ok(());
        }
        let host = host.unwrap_or_default();
        if !authority(&host).is_some_and(|host| self.answers_to(&host)) {
            let detail = format!("the host `{}` is not allowed; name it with `--allow-host`", excerpt(&host));
            return Err(Problem::new(StatusCode::FORBIDDEN, "forbidden_host", detail));
        }
        let is_foreign = match text("origin") {
            Some(origin) => !(origin.strip_prefix("http://").or_else(|| origin.strip_prefix("https://")))
                .is_some_and(|origin| origin.eq_ignore_ascii_case(&host) || self.lists(origin)),
            // A browser sends no Origin for an image or a script. A link from elsewhere is welcome.
            None => {
                text("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none")
                    && text("sec-fetch-dest").is_none_or(|destination| destination != "document")
            }
        };
        if is_foreign {
            return Err(Problem::new(StatusCode::FORBIDDEN, "forbidden_origin", "a page of another origin sent this"));
        }
        Ok(())
    }

    /// DNS rebinding needs a name, so an address is safe from it.
    fn answers_to(&self, host: &Authority) -> bool {
        let name = host.host();
        let address = name.trim_matches(['[', ']']).parse::<IpAddr>();
        address.is_ok_and(|address| is_loopback(address) || self.token.is_some())
            || name.eq_ignore_ascii_case("localhost")
            || self.lists(name)
            || self.lists(host.as_str())
    }

    fn lists(&self, host: &str) -> bool {
        self.hosts.iter().any(|listed| listed.eq_ignore_ascii_case(host))
    }
}

pub(super) fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}

fn authority(text: &str) -> Option<Authority> {
    text.parse().ok().filter(|_| !text.contains(['@', '*', ',']))
}

pub(super) async fn screen(api: State, request: Request, next: Next) -> Response {
    let mut response = match api.guard.check(&request) {
        Ok(()) => next.run(request).await,
        Err(problem) => problem.into_response(),
    };
    response.headers_mut().extend(CONFINEMENT.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

pub(super) async fn require_token(api: State, request: Request, next: Next) -> Answer {
    if let Some(token) = &api.guard.token {
        let given = request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let given = given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, given)| given.trim());
        if !given.is_some_and(|given| given.as_bytes().ct_eq(token.as_bytes()).into()) {
            let detail = given.map_or("send the token as `Authorization: Bearer TOKEN`", |_| "the token is wrong");
            return Err(Problem::new(StatusCode::UNAUTHORIZED, "unauthorized", detail));
        }
    }
    Ok(next.run(request).await)
}
