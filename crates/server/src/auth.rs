//! Checks a call's token or certificate before its body is read (promise 10).

use smms_model::{Caller, CredentialId, Digest, PointScope};
use tonic::{
    Request, Status,
    body::Body,
    codegen::http,
    transport::server::{TcpConnectInfo, TlsConnectInfo},
};

use crate::{api::Api, pass};

/// Lets in callers who show a token that is in force.
pub(crate) fn check_token(
    api: &Api,
    request: &mut http::Request<Body>,
) -> Result<CredentialId, Status> {
    let (id, caller) = bearer(api, request.headers())?;
    request.extensions_mut().insert(caller);
    request.extensions_mut().insert(id);
    Ok(id)
}

/// Whose token these headers hold, if it is in force.
pub(crate) fn bearer(
    api: &Api,
    headers: &http::HeaderMap,
) -> Result<(CredentialId, Caller), Status> {
    let header = headers.get("authorization").and_then(|it| it.to_str().ok());
    let bearer = header.and_then(|it| it.split_once(' '));
    let Some((_, token)) = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
    else {
        return Err(Status::unauthenticated("Send a token, as `authorization: Bearer TOKEN`."));
    };
    let (digest, credentials) = (Digest::of(token.trim().as_bytes()), api.credentials.borrow());
    let known = credentials.find(&digest).and_then(|issued| Some((issued.id, issued.caller()?)));
    let (id, caller) = known.ok_or_else(|| {
        Status::unauthenticated("This server knows no such token. Check that it was copied whole.")
    })?;
    pass::check(&credentials, id, api.clock.now())?;
    Ok((id, caller))
}

/// The caller that [`check_token`] let in, and its message.
pub(crate) fn caller<T>(request: Request<T>) -> Result<(Caller, T), Status> {
    let (_, mut extensions, message) = request.into_parts();
    let caller =
        extensions.remove().ok_or_else(|| Status::unauthenticated("No token was checked."))?;
    Ok((caller, message))
}

/// A collector that has shown its certificate.
#[derive(Clone)]
pub(crate) struct Collector {
    pub(crate) name: String,
    pub(crate) id: CredentialId,
    pub(crate) certificate: Digest,
    pub(crate) points: PointScope,
}

/// Lets in collectors who show a certificate that is in force.
pub(crate) fn check_certificate(
    api: &Api,
    request: &mut http::Request<Body>,
) -> Result<CredentialId, Status> {
    let chain = request.extensions().get::<TlsConnectInfo<TcpConnectInfo>>();
    let certificate = chain.and_then(|it| it.peer_certs()?.first().map(|it| Digest::of(it)));
    let certificate =
        certificate.ok_or_else(|| Status::unauthenticated("Show a collector's certificate."))?;
    let credentials = api.credentials.borrow();
    let known = credentials.find(&certificate).and_then(|it| Some((it, it.points()?.clone())));
    let (issued, points) = known.ok_or_else(|| {
        Status::unauthenticated(
            "This server knows no such certificate. Add it with `smms certificate register`.",
        )
    })?;
    pass::check(&credentials, issued.id, api.clock.now())?;
    let name = issued.credential.name.to_string();
    request.extensions_mut().insert(Collector { name, id: issued.id, certificate, points });
    Ok(issued.id)
}

/// The collector that [`check_certificate`] let in, and its message.
pub(crate) fn collector<T>(request: Request<T>) -> Result<(Collector, T), Status> {
    let (_, mut extensions, message) = request.into_parts();
    let unchecked = || Status::unauthenticated("No certificate was checked.");
    Ok((extensions.remove().ok_or_else(unchecked)?, message))
}
