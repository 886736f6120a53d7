//! Every request's way in: the cookie, the checks against forged requests, and the headers.

use std::{sync::Arc, time::Duration};

use axum::{
    body::to_bytes,
    extract::{Request, State},
    http::{HeaderMap, HeaderValue, Method, StatusCode, header, request::Parts},
    response::{Html, IntoResponse, Redirect, Response},
};
use smms_proto::v1;
use smms_rpc::{Client, Folder, Remote};
use smms_server::Plain;
use tokio::{sync::OnceCell, time::timeout};
use tonic::{Code, Status};

use crate::{
    frame, pages,
    session::{Sessions, digest},
    visit::{Params, Reply, Visit, url},
};

const MAX_FORM_BYTES: usize = 64 << 10;
const FORM_PATIENCE: Duration = Duration::from_secs(10);
/// For a call that a rate limit has told to try again.
const CALL_PATIENCE: Duration = Duration::from_secs(3);

const HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];

const ASSETS: [(&str, &str, &str); 3] = [
    ("/console.css", "text/css; charset=utf-8", include_str!("../assets/console.css")),
    ("/console.js", "text/javascript; charset=utf-8", include_str!("../assets/console.js")),
    ("/icon.svg", "image/svg+xml", include_str!("../assets/icon.svg")),
];

pub(crate) struct Gate {
    folder: Folder,
    /// All sessions share it.
    connection: OnceCell<Client>,
    pub(crate) sessions: Sessions,
}

/// The session's cookie, as this request has it.
struct Cookie {
    /// Cookies ignore ports, and one host can run several servers.
    name: String,
    value: String,
    is_secure: bool,
}

impl Cookie {
    fn of(request: &Parts) -> Self {
        let is_secure = !request.extensions.get().is_some_and(|it: &Plain| it.0);
        let port =
            text(&request.headers, "host").rsplit(':').next().and_then(|it| it.parse::<u16>().ok());
        let name = format!("{}smms-{}", if is_secure { "__Host-" } else { "" }, port.unwrap_or(0));
        let pairs =
            text(&request.headers, "cookie").split(';').filter_map(|it| it.trim().split_once('='));
        let value = pairs.into_iter().find(|it| it.0 == name).map_or("", |it| it.1).to_owned();
        Self { name, value, is_secure }
    }

    /// An empty value deletes it.
    fn set(&self, value: &str, then: &str) -> Response {
        let secure = if self.is_secure { "; Secure" } else { "" };
        let age = if value.is_empty() { "; Max-Age=0" } else { "" };
        let line = format!("{}={value}; Path=/; HttpOnly; SameSite=Lax{secure}{age}", self.name);
        ([(header::SET_COOKIE, line)], Redirect::to(then)).into_response()
    }
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers.get(name).and_then(|it| it.to_str().ok()).unwrap_or_default()
}

/// A browser says where a form came from. A program that says nothing has no one's cookies.
fn is_from_elsewhere(headers: &HeaderMap) -> bool {
    match (text(headers, "sec-fetch-site"), text(headers, "origin")) {
        ("same-origin" | "none", _) | ("", "") => false,
        ("", origin) => origin.split_once("://").is_none_or(|it| it.1 != text(headers, "host")),
        _ => true,
    }
}

/// Only a path here, so that a link cannot send someone elsewhere once they have signed in.
fn local(path: &str) -> &str {
    let is_plain = path.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    if path.starts_with('/') && !path.starts_with("//") && is_plain { path } else { "/" }
}

pub(crate) async fn answer(State(gate): State<Arc<Gate>>, request: Request) -> Response {
    let mut response = gate.admit(request).await.unwrap_or_else(|status| refusal(None, &status));
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

fn refusal(visit: Option<&Visit>, status: &Status) -> Response {
    let (code, title) = match status.code() {
        Code::NotFound | Code::Unimplemented => (StatusCode::NOT_FOUND, "Not found"),
        Code::InvalidArgument | Code::OutOfRange => {
            (StatusCode::BAD_REQUEST, "That cannot be used")
        }
        Code::PermissionDenied | Code::Unauthenticated => (StatusCode::FORBIDDEN, "Not allowed"),
        Code::FailedPrecondition | Code::AlreadyExists => {
            (StatusCode::CONFLICT, "That was not done")
        }
        Code::ResourceExhausted => (StatusCode::TOO_MANY_REQUESTS, "The server is busy"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "The server could not answer"),
    };
    (code, Html(frame::refusal(visit, title, status.message()))).into_response()
}

impl Gate {
    pub(crate) fn new(folder: Folder) -> Self {
        Self { folder, connection: OnceCell::new(), sessions: Sessions::default() }
    }

    async fn admit(&self, request: Request) -> Result<Response, Status> {
        let (request, body) = request.into_parts();
        let (path, cookie, is_post) =
            (request.uri.path(), Cookie::of(&request), request.method == Method::POST);
        if let Some((_, kind, content)) = ASSETS.iter().find(|it| it.0 == path) {
            return Ok(([(header::CONTENT_TYPE, *kind)], *content).into_response());
        }
        let params = if !is_post {
            Params::parse(request.uri.query().unwrap_or_default().as_bytes())
        } else if is_from_elsewhere(&request.headers) {
            return Err(Status::permission_denied(
                "That form came from another site. Nothing was done.",
            ));
        } else {
            let form = timeout(FORM_PATIENCE, to_bytes(body, MAX_FORM_BYTES))
                .await
                .ok()
                .and_then(Result::ok);
            Params::parse(&form.ok_or_else(|| {
                Status::invalid_argument("A form is at most 64 KB, and has 10 s to arrive.")
            })?)
        };
        let next = local(params.text("next"));
        match (is_post, path) {
            (false, "/sign-in") => return Ok(Html(frame::sign_in(next, None)).into_response()),
            (true, "/sign-in") => {
                return Ok(self.sign_in(params.text("token"), &cookie, next).await);
            }
            (false, "/enter") => {
                let token = self.sessions.invited(params.text("code"));
                let token = token.ok_or_else(|| {
                    Status::not_found("That link is not from this run of the server.")
                })?;
                return Ok(self.sign_in(&token, &cookie, "/").await);
            }
            _ => {}
        }
        let here = request.uri.path_and_query().filter(|_| !is_post).map_or("/", |it| it.as_str());
        let to_sign_in = || cookie.set("", &url("/sign-in", &[("next", here)]));
        let Some(session) = self.sessions.find(&cookie.value) else { return Ok(to_sign_in()) };
        if is_post && digest(params.text("csrf")) != digest(&session.csrf) {
            return Err(Status::permission_denied(
                "That form is out of date. Nothing was done. Load its page again.",
            ));
        }
        let visit = match Visit::begin(session, path, params).await {
            _ if is_post && path == "/sign-out" => None,
            Err(status) if status.code() == Code::Unauthenticated => None,
            visit => Some(visit?),
        };
        let Some(visit) = visit else {
            self.sessions.close(&cookie.value);
            return Ok(to_sign_in());
        };
        Ok(match pages::route(&visit, is_post).await {
            Ok(Reply::Page(page)) => Html(frame::page(&visit, &page)).into_response(),
            Ok(Reply::Go(path)) => Redirect::to(&path).into_response(),
            Ok(Reply::File(response)) => response,
            Err(status) => refusal(Some(&visit), &status),
        })
    }

    async fn sign_in(&self, token: &str, cookie: &Cookie, next: &str) -> Response {
        let opening = async {
            let remote = Remote::Folder(self.folder.clone());
            let connection =
                self.connection.get_or_try_init(|| Client::connect(&remote, token)).await;
            let client =
                connection.and_then(|it| it.with_token(token)).map_err(|it| it.to_string())?;
            let client = client.patient(CALL_PATIENCE);
            let status = client.node().get_status(v1::GetStatusRequest {}).await;
            let status = status.map_err(|it| it.message().to_owned())?.into_inner();
            self.sessions.close(&cookie.value);
            self.sessions.open(token, client, status).map_err(|it| it.to_string())
        };
        match opening.await {
            Ok(value) => cookie.set(&value, next),
            Err(why) => {
                (StatusCode::FORBIDDEN, Html(frame::sign_in(next, Some(&why)))).into_response()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signing_in_leads_only_to_a_page_of_the_console() {
        assert_eq!(local("/sites/6102000001?day=2026-03-04"), "/sites/6102000001?day=2026-03-04");
        for other in
            ["", "//example.org", "/\\example.org", "/\t/example.org", "https://example.org"]
        {
            assert_eq!(local(other), "/");
        }
    }
}
