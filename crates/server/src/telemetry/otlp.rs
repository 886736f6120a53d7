//! Exporters of OTLP, as the standard `OTEL_*` variables ask. Each has a thread of its own and a
//! bounded queue, so an endpoint that is dead or slow holds up nothing.

use std::{env, fmt::Display, sync::Arc, time::Duration};

use hyper_rustls::HttpsConnectorBuilder;
use opentelemetry::KeyValue;
use opentelemetry_http::{Bytes, HttpClient, HttpError, Request, Response, hyper::HyperClient};
use opentelemetry_otlp::{MetricExporter, SpanExporter, WithHttpConfig, WithTonicConfig};
use opentelemetry_sdk::{Resource, trace::SdkTracerProvider};
use tokio::runtime::Handle;
use tonic::transport::ClientTlsConfig;

use crate::ServerError;

/// The default of `OTEL_EXPORTER_OTLP_TIMEOUT`.
const USUAL_TIMEOUT_MS: u64 = 10_000;

enum Transport {
    Grpc(Option<ClientTlsConfig>),
    Http(OnRuntime),
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().map(|it| it.trim().to_owned()).filter(|it| !it.is_empty())
}

fn unusable(cause: impl Display) -> ServerError {
    ServerError::Settings(format!("The OTEL_* variables cannot be used: {cause}."))
}

/// `None` unless `signal`, which is `TRACES` or `METRICS`, is to be exported.
fn transport(signal: &str) -> Result<Option<Transport>, ServerError> {
    let either = |name| {
        let own = variable(&format!("OTEL_EXPORTER_OTLP_{signal}_{name}"));
        own.or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}"))).map(|it| it.to_lowercase())
    };
    let (endpoint, exporter) = (either("ENDPOINT"), format!("OTEL_{signal}_EXPORTER"));
    let is_wanted = match variable(&exporter).map(|it| it.to_lowercase()).as_deref() {
        None => endpoint.is_some(),
        Some("otlp") => true,
        Some("none") => false,
        Some(_) => return Err(unusable(format!("{exporter} must be otlp or none"))),
    };
    if !is_wanted || variable("OTEL_SDK_DISABLED").is_some_and(|it| it.eq_ignore_ascii_case("true"))
    {
        return Ok(None);
    }
    let has_tls = endpoint.is_some_and(|it| it.starts_with("https:"));
    Ok(Some(match either("PROTOCOL").as_deref() {
        Some("grpc") => {
            Transport::Grpc(has_tls.then(|| ClientTlsConfig::new().with_native_roots()))
        }
        None | Some("http/protobuf") => {
            let timeout = either("TIMEOUT").and_then(|it| it.parse().ok());
            let timeout = Duration::from_millis(timeout.unwrap_or(USUAL_TIMEOUT_MS));
            let client: Arc<dyn HttpClient> = if has_tls {
                let roots = HttpsConnectorBuilder::new()
                    .with_provider_and_native_roots(smms_rpc::crypto_provider())
                    .map_err(unusable)?;
                Arc::new(HyperClient::new(roots.https_only().enable_http1().build(), timeout, None))
            } else {
                Arc::new(HyperClient::with_default_connector(timeout, None))
            };
            Transport::Http(OnRuntime(client, Handle::current()))
        }
        Some(_) => return Err(unusable("the protocol must be http/protobuf or grpc")),
    }))
}

macro_rules! exporter {
    ($kind:ident, $signal:literal) => {
        transport($signal)?
            .map(|transport| match transport {
                Transport::Grpc(None) => $kind::builder().with_tonic().build(),
                Transport::Grpc(Some(tls)) => {
                    $kind::builder().with_tonic().with_tls_config(tls).build()
                }
                Transport::Http(client) => {
                    $kind::builder().with_http().with_http_client(client).build()
                }
            })
            .transpose()
            .map_err(unusable)
    };
}

pub(super) fn resource(service: &'static str) -> Resource {
    let version = KeyValue::new("service.version", env!("CARGO_PKG_VERSION"));
    let resource = Resource::builder().with_attribute(version);
    let is_named = variable("OTEL_SERVICE_NAME").is_some()
        || variable("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|it| it.contains("service.name="));
    if is_named { resource } else { resource.with_service_name(service) }.build()
}

pub(super) fn tracer_provider(
    service: &'static str,
) -> Result<Option<SdkTracerProvider>, ServerError> {
    let provider = || SdkTracerProvider::builder().with_resource(resource(service));
    Ok(exporter!(SpanExporter, "TRACES")?.map(|it| provider().with_batch_exporter(it).build()))
}

pub(super) fn metric_exporter() -> Result<Option<MetricExporter>, ServerError> {
    exporter!(MetricExporter, "METRICS")
}

/// An exporter's thread has no runtime, and hyper needs one.
#[derive(Debug)]
struct OnRuntime(Arc<dyn HttpClient>, Handle);

#[tonic::async_trait]
impl HttpClient for OnRuntime {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let client = Arc::clone(&self.0);
        self.1.spawn(async move { client.send_bytes(request).await }).await?
    }
}
