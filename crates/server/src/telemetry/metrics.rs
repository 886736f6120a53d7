//! The server's metrics, defined once for Prometheus and OTLP. None has a label for each meter,
//! point or caller.

use std::{sync::Arc, time::Duration};

use opentelemetry::{
    KeyValue,
    metrics::{Counter, Histogram, MeterProvider},
};
use opentelemetry_sdk::metrics::SdkMeterProvider;
use prometheus::{Registry, TextEncoder};
use smms_store::Batch;
use tokio::sync::watch;
use tonic::Code;

use super::{briefly, gauges, otlp, survey::Survey};
use crate::{ServerError, condition::Condition, error::runtime};

const SECONDS: [f64; 10] = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0];

pub(crate) struct Metrics {
    provider: SdkMeterProvider,
    registry: Registry,
    pub(super) survey: watch::Sender<Option<Survey>>,
    calls: Counter<u64>,
    call_seconds: Histogram<f64>,
    commit_seconds: Histogram<f64>,
    orders: Counter<u64>,
    days: Counter<u64>,
    events: Counter<u64>,
}

impl Metrics {
    pub(crate) fn new(condition: watch::Receiver<Condition>) -> Result<Arc<Self>, ServerError> {
        let registry = Registry::new();
        let scraped = opentelemetry_prometheus::exporter().with_registry(registry.clone());
        let mut provider = SdkMeterProvider::builder()
            .with_resource(otlp::resource("smms"))
            .with_reader(scraped.scope_info_enabled(false).build().map_err(runtime)?);
        if let Some(exporter) = otlp::metric_exporter()? {
            provider = provider.with_periodic_exporter(exporter);
        }
        let (provider, survey) = (provider.build(), watch::Sender::new(None));
        let meter = provider.meter("smms");
        gauges::register(&meter, &survey.subscribe(), &condition);
        let counter = |name, what| {
            let counter = meter.u64_counter(name).with_description(what).build();
            counter.add(0, &[]);
            counter
        };
        let seconds = |name, what| {
            let histogram = meter.f64_histogram(name).with_description(what).with_unit("s");
            histogram.with_boundaries(SECONDS.into()).build()
        };
        Ok(Arc::new(Self {
            calls: meter
                .u64_counter("smms.calls")
                .with_description("Calls, by how they began to be answered.")
                .build(),
            call_seconds: seconds("smms.call.duration", "From a call until its answer begins."),
            commit_seconds: seconds("smms.commit.duration", "How long a commit takes."),
            orders: counter("smms.orders", "Exchanges and broadcasts given to collectors."),
            days: counter("smms.reads.stored", "Meters' days that were collected."),
            events: counter("smms.events.stored", "Meters' events that were stored."),
            provider,
            registry,
            survey,
        }))
    }

    pub(crate) fn called(&self, method: &'static str, code: Code, took: Duration) {
        let labels = [KeyValue::new("method", method), KeyValue::new("code", format!("{code:?}"))];
        self.calls.add(1, &labels);
        self.call_seconds.record(took.as_secs_f64(), &labels[..1]);
    }

    pub(crate) fn committed(&self, batch: &Batch, orders: usize, took: Duration) {
        if !batch.is_empty() {
            self.commit_seconds.record(took.as_secs_f64(), &[]);
        }
        self.orders.add(orders as u64, &[]);
        self.days.add(batch.shares.iter().map(|it| it.days.len() as u64).sum(), &[]);
        self.events.add(batch.shares.iter().map(|it| it.events.len() as u64).sum(), &[]);
    }

    /// In Prometheus's text format.
    pub(crate) fn text(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }

    /// Exports them a last time.
    pub(crate) async fn finish(&self) {
        let provider = self.provider.clone();
        briefly(move || drop(provider.shutdown())).await;
    }
}
