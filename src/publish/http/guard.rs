//! Turns away other sites' pages, and clients without the token.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::header::{
    AUTHORIZATION, CACHE_CONTROL, CONTENT_SECURITY_POLICY, HOST, ORIGIN, REFERRER_POLICY,
    X_CONTENT_TYPE_OPTIONS,
};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::Response;

use super::dashboard::ASSETS;
use super::{Server, Shared, refusal};
use crate::metrics::Counter;
use crate::wire::is_token;

const POLICY: &str =
    "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// Whether the request may be told more than yes or no.
#[derive(Clone, Copy)]
pub(super) struct IsAuthorised(pub(super) bool);

#[derive(Clone, Copy)]
pub(super) struct IsAdmin(pub(super) bool);

impl Server {
    /// A page can point its own name at this machine, but then it sends that name.
    fn is_own_host(&self, host: &str) -> bool {
        host.parse::<Authority>().is_ok_and(|authority| {
            let name = authority.host().trim_matches(['[', ']']);
            let is_named = |own: &str| name.eq_ignore_ascii_case(own);
            name.parse::<IpAddr>().is_ok()
                || is_named("localhost")
                || self.options.hosts.iter().any(|own| is_named(own))
        })
    }

    fn objection(
        &self,
        request: &Request,
        is_authorised: bool,
    ) -> Option<(StatusCode, &'static str)> {
        let header = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or("?"));
        let host = header(HOST);
        let path = request.uri().path();
        let is_public =
            ["/healthz", "/readyz"].contains(&path) || ASSETS.iter().any(|asset| asset.0 == path);
        let is_own_origin = |origin: &str| {
            let name = origin
                .strip_prefix("http://")
                .or(origin.strip_prefix("https://"))
                .unwrap_or_default();
            Some(name) == host || self.options.hosts.iter().any(|own| own == name)
        };
        if self.options.access.token.is_none() && host.is_some_and(|host| !self.is_own_host(host)) {
            Some((
                StatusCode::FORBIDDEN,
                "this host name is not the monitor's; add it with --allow-host",
            ))
        } else if header(ORIGIN).is_some_and(|origin| !is_own_origin(origin)) {
            Some((StatusCode::FORBIDDEN, "other sites' pages may not read this monitor"))
        } else {
            (!is_public && !is_authorised).then_some((
                StatusCode::UNAUTHORIZED,
                "send the token as Authorization: Bearer TOKEN",
            ))
        }
    }
}

pub(super) async fn check(State(server): Shared, mut request: Request, next: Next) -> Response {
    let bearer = request
        .headers()
        .get(AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
    // A browser cannot set a header on a WebSocket.
    let in_query =
        url::form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes())
            .find(|(key, _)| key == "token");
    let is_admin = server.options.admin_token.as_ref().is_some_and(|token| is_token(token, bearer));
    let is_authorised = is_admin
        || server.options.access.admits(bearer.or(in_query.as_ref().map(|(_, token)| &**token)));
    request.extensions_mut().insert(IsAdmin(is_admin));
    request.extensions_mut().insert(IsAuthorised(is_authorised));
    let mut response = match server.objection(&request, is_authorised) {
        Some((status, problem)) => {
            server.hub.metrics.add(Counter::RefusedClients, 1);
            refusal(status, problem)
        }
        None => {
            server.hub.catch_up().await;
            next.run(request).await
        }
    };
    let safeguards = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-store"),
        (REFERRER_POLICY, "same-origin"),
    ];
    response
        .headers_mut()
        .extend(safeguards.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
