//! What a process tells of itself: its log, traces and metrics.

mod gauges;
mod metrics;
mod otlp;
mod survey;
mod traces;

use std::{env, io, thread, time::Duration};

pub(crate) use metrics::Metrics;
use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::trace::SdkTracerProvider;
use smms_rpc::trace;
pub(crate) use survey::Surveyor;
use tokio::sync::oneshot;
pub(crate) use traces::Traces;
use tracing::Level;
use tracing_subscriber::{
    Layer, filter::Targets, fmt, layer::SubscriberExt, util::SubscriberInitExt,
};

use crate::ServerError;

/// How long an endpoint that does not answer can delay an exit.
const LAST_EXPORT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, Default)]
pub struct LogSettings {
    /// `None` is `info`. `SMMS_LOG` overrides it.
    pub level: Option<Level>,
    /// One JSON object to a line.
    pub json: bool,
}

/// A process's log on standard error, and its traces.
#[must_use]
pub struct Telemetry(Option<SdkTracerProvider>);

impl Telemetry {
    /// Traces are exported only if the `OTEL_*` variables say where to. `service` is the default
    /// name for them.
    pub fn start(service: &'static str, log: LogSettings) -> Result<Self, ServerError> {
        let level = env::var("SMMS_LOG").ok().and_then(|level| level.parse().ok());
        let level = level.or(log.level).unwrap_or(Level::INFO);
        // Other crates' debug logs can hold headers, and so tokens: they are kept to warnings.
        let logged = Targets::new().with_default(Level::WARN).with_target("smms", level);
        let lines =
            fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
        let lines = if log.json { lines.json().flatten_event(true).boxed() } else { lines.boxed() };
        let provider = otlp::tracer_provider(service)?;
        let spans = provider.as_ref().map(|provider| {
            tracing_opentelemetry::layer()
                .with_tracer(provider.tracer("smms"))
                .with_location(false)
                .with_threads(false)
                .with_target(false)
                .with_tracked_inactivity(false)
                .with_filter(Targets::new().with_target(trace::TARGET, Level::INFO))
        });
        let _ =
            tracing_subscriber::registry().with(lines.with_filter(logged)).with(spans).try_init();
        Ok(Self(provider))
    }

    /// Sends the spans that wait.
    pub async fn finish(self) {
        if let Some(provider) = self.0 {
            briefly(move || drop(provider.shutdown())).await;
        }
    }
}

/// An exporter blocks while it sends, and needs this runtime meanwhile.
async fn briefly(export: impl FnOnce() + Send + 'static) {
    let (done, ended) = oneshot::channel::<()>();
    thread::spawn(move || {
        export();
        drop(done);
    });
    let _ = tokio::time::timeout(LAST_EXPORT, ended).await;
}
