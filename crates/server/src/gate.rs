//! What every call passes through: its credential, then its admission. The gate also
//! ends a call whose credential ends, so no handler has to see to that.

use std::{
    convert::Infallible,
    future::poll_fn,
    pin::pin,
    sync::Arc,
    task::{Context, Poll},
    time::Instant,
};

use smms_model::{Caller, CredentialId};
use smms_rpc::trace;
use tonic::{
    Code, Status,
    body::Body,
    codegen::{BoxFuture, Service, http},
    server::NamedService,
};
use tracing::{Instrument, Span, field::Empty, info_span};

use crate::{admission, api::Api, methods, pass::Pass};

type Request = http::Request<Body>;
type Response = http::Response<Body>;

/// Finds the credential that a call shows, and notes its holder in the request.
pub(crate) type Check = fn(&Api, &mut Request) -> Result<CredentialId, Status>;

/// Stands before a service, which it makes afresh for each call that it lets in.
pub(crate) struct Gate<S>(Arc<Post<S>>);

struct Post<S> {
    api: Api,
    check: Check,
    service: Box<dyn Fn(Api) -> S + Send + Sync>,
}

impl<S> Gate<S> {
    pub(crate) fn new(
        api: &Api,
        check: Check,
        service: impl Fn(Api) -> S + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(Post { api: api.clone(), check, service: Box::new(service) }))
    }
}

impl<S> Clone for Gate<S> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<S: NamedService> NamedService for Gate<S> {
    const NAME: &'static str = S::NAME;
}

impl<S> Service<Request> for Gate<S>
where
    S: Service<Request, Response = Response, Error = Infallible, Future: Send> + Send + 'static,
{
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let post = Arc::clone(&self.0);
        let (method, started) = (methods::name(request.uri().path()), Instant::now());
        let span = info_span!(
            target: trace::TARGET, parent: None, "call",
            otel.name = method, otel.kind = "server", rpc.system = "grpc", rpc.grpc.status_code = Empty
        );
        if let Some(parent) = request.headers().get("traceparent").and_then(|it| it.to_str().ok()) {
            trace::adopt(&span, parent);
        }
        let answering = async move {
            let response = post.admit(request).await.unwrap_or_else(Status::into_http);
            let code = response.headers().get("grpc-status");
            let code = code.map_or(Code::Ok, |it| Code::from_bytes(it.as_bytes()));
            Span::current().record("rpc.grpc.status_code", code as i32);
            post.api.metrics.called(method, code, started.elapsed());
            Ok(response)
        };
        Box::pin(answering.instrument(span))
    }
}

impl<S> Post<S>
where
    S: Service<Request, Response = Response, Error = Infallible, Future: Send> + Send,
{
    async fn admit(&self, mut request: Request) -> Result<Response, Status> {
        let id = (self.check)(&self.api, &mut request)?;
        let mut api = self.api.clone();
        let pass = Pass::new(id, api.credentials.clone(), api.clock.clone());
        if let Some(caller) = request.extensions().get::<Caller>() {
            api.limits = api.limits.of(caller.participant());
        }
        api.decider = api.decider.for_call(Arc::clone(&pass));

        let guarded = methods::streams_to_guard(request.uri().path());
        let mut answering = pin!(async {
            let (mut request, _held) = admission::admit(&mut api, request, guarded.request).await?;
            if guarded.request {
                request = request.map(|body| pass.guard_request(body));
            }
            let mut service = (self.service)(api);
            let Ok(()) = poll_fn(|cx| service.poll_ready(cx)).await;
            let Ok(response) = service.call(request).await;
            Ok::<_, Status>(response)
        });
        let response = tokio::select! {
            biased;
            status = pass.ended() => if pass.cut() { return Err(status) } else { answering.await? },
            response = &mut answering => response?,
        };
        if pass.is_cut() {
            return Err(pass.ended().await);
        }
        let streams = guarded.response && !response.headers().contains_key("grpc-status");
        Ok(if streams { response.map(|body| pass.guard_response(body)) } else { response })
    }
}
