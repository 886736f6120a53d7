//! Traces and metrics over OTLP, Prometheus's metrics, the probes, the log and the settings in force.

use std::{
    collections::BTreeSet,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

use opentelemetry_proto::tonic::{
    collector::{metrics::v1::ExportMetricsServiceRequest, trace::v1::ExportTraceServiceRequest},
    trace::v1::Span,
};
use prost::Message;
use serde_json::{Value, json};
use smms_model::{CommandRequest, Instruction, Target};
use smms_proto::v1;

use crate::{
    host::{Host, assert_has, eventually, read, refused, succeeded},
    http::{console_address, get},
};

#[derive(Default)]
struct Received {
    spans: Vec<Span>,
    metrics: BTreeSet<String>,
}

/// An endpoint of OTLP over HTTP.
fn receiver() -> (String, Arc<Mutex<Received>>) {
    let (listener, received) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<Received>>::default());
    let (endpoint, shared) =
        (format!("http://{}", listener.local_addr().unwrap()), Arc::clone(&received));
    thread::spawn(move || {
        listener.incoming().flatten().for_each(|stream| _ = receive(stream, &shared))
    });
    (endpoint, received)
}

fn receive(stream: TcpStream, received: &Mutex<Received>) -> Option<()> {
    let mut stream = BufReader::new(stream);
    let head = Vec::from_iter(
        stream.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()),
    );
    let mut body =
        vec![0; head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok())?];
    stream.read_exact(&mut body).ok()?;
    let mut received = received.lock().unwrap();
    if head[0].starts_with("POST /v1/traces ") {
        let resources = ExportTraceServiceRequest::decode(&body[..]).unwrap().resource_spans;
        received
            .spans
            .extend(resources.into_iter().flat_map(|it| it.scope_spans).flat_map(|it| it.spans));
    } else {
        let resources = ExportMetricsServiceRequest::decode(&body[..]).unwrap().resource_metrics;
        received.metrics.extend(
            resources
                .into_iter()
                .flat_map(|it| it.scope_metrics)
                .flat_map(|it| it.metrics)
                .map(|it| it.name),
        );
    }
    stream
        .get_mut()
        .write_all(b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 0\r\n\r\n")
        .ok()
}

/// A server and a simulator that export there, and often.
fn exporting_to(endpoint: &str) -> Host {
    let (mut host, endpoint) =
        (Host::with_fleet(), format!("OTEL_EXPORTER_OTLP_ENDPOINT={endpoint}"));
    let wrapper = [
        "env",
        &endpoint,
        "OTEL_BSP_SCHEDULE_DELAY=50",
        "OTEL_METRIC_EXPORT_INTERVAL=200",
        "OTEL_EXPORTER_OTLP_TIMEOUT=600000",
    ];
    host.restart_under(&wrapper);
    host.sim = Some(host.spawn_under(&wrapper, "sim --network ideal"));
    host.wait_for_collector();
    host
}

#[tokio::test]
async fn one_trace_follows_a_command_from_its_caller_to_its_commit() {
    let (endpoint, received) = receiver();
    let host = exporting_to(&endpoint);
    let target = Target { serials: vec!["M1".parse().unwrap()], ..Target::default() };
    let mut request = tonic::Request::new(v1::CreateCommandRequest::from(&CommandRequest::new(
        Instruction::Check,
        target,
    )));
    request.metadata_mut().insert(
        "traceparent",
        format!("00-{}-{}-01", "ab".repeat(16), "cd".repeat(8)).parse().unwrap(),
    );
    host.client().await.commands().create_command(request).await.unwrap();

    let trace = || {
        Vec::from_iter(
            received.lock().unwrap().spans.iter().filter(|it| it.trace_id == [0xab; 16]).cloned(),
        )
    };
    eventually("every span has come", || trace().len() == 5);
    let spans = trace();
    let named = |name: &str| {
        spans.iter().find(|it| it.name == name).unwrap_or_else(|| panic!("no {name} in {spans:?}"))
    };
    let [call, queue, link, meter, commit] =
        ["smms.v1.Commands/CreateCommand", "queue", "link", "meter", "commit"].map(named);
    assert_eq!(call.parent_span_id, [0xcd; 8]);
    assert_eq!([queue, link, commit].map(|it| &it.parent_span_id), [&call.span_id; 3]);
    assert_eq!(meter.parent_span_id, link.span_id);
    assert!([call, queue, link, meter, commit].is_sorted_by_key(|it| it.start_time_unix_nano));
    eventually("metrics have come", || {
        received.lock().unwrap().metrics.contains("smms.queue.deliveries")
    });
}

#[test]
fn an_endpoint_that_never_answers_holds_up_no_command_and_no_exit() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut host = exporting_to(&format!("http://{}", silent.local_addr().unwrap()));
    let _stalled = silent.accept().unwrap();
    for _ in 0..5 {
        assert_eq!(host.json("send check --meter M1 --wait")["states"], json!({"done": 1}));
    }
    assert!(host.server.take().unwrap().terminate());
}

#[test]
fn a_level_at_risk_is_in_the_metrics_and_the_json_log_before_its_deadline() {
    let host = Host::with_fleet();
    host.file("data/contract.csv", "level,percent,within_s\nservice-check,95,12");
    let host = host.configured("[server]\nlevels = 'contract.csv'\n[log]\nformat = 'json'");
    let address = console_address(&host);
    assert_eq!(["/healthz", "/readyz"].map(|path| get(&address, path).status), [200; 2]);
    host.ok("send check --meter M1");
    let mut metrics = String::new();
    eventually("the level is at risk", || {
        metrics = get(&address, "/metrics").body;
        metrics.contains("smms_level_at_risk{level=\"service-check\"} 1")
    });
    assert_has(&metrics, "smms_level_failed{level=\"service-check\"} 0");
    assert_has(&metrics, "smms_queue_deliveries{priority=\"normal\"} 1");
    assert!(["M1", "6102", "north"].iter().all(|name| !metrics.contains(name)), "{metrics}");
    let log = read(&host.path("log"));
    let warning: Value =
        serde_json::from_str(log.lines().find(|line| line.contains("on course to fail")).unwrap())
            .unwrap();
    assert_eq!([&warning["level"], &warning["performance_level"]], ["WARN", "service-check"]);
}

#[test]
fn the_settings_in_force_are_printed_with_their_sources_and_read_back_the_same() {
    let host = Host::serving();
    let file = "[storage]\nreserve_mb = 7\n[retention]\nkeys_days = 8\n[rate_limits.participants.A]\nburst = 3\n[substitution.holidays.vic]\nadd = ['2026-03-04']";
    let config =
        |line: &str, variable: &str| host.command(line).env(variable, "9").output().unwrap();
    let printed = succeeded(config(
        &format!("config --listen 127.0.0.1:5 --settings {}", host.file("s.toml", file)),
        "SMMS_RETENTION__KEYS_DAYS",
    ));
    for line in [
        "reserve_mb = 7  # from s.toml line 2",
        "keys_days = 9  # from SMMS_RETENTION__KEYS_DAYS",
        "\"127.0.0.1:5\"  # from --listen",
        "events_days = 2557\n",
    ] {
        assert_has(&printed, line);
    }
    let values = |text: &str| {
        Vec::from_iter(text.lines().map(|line| line.split("  # from").next().unwrap().to_owned()))
    };
    assert_eq!(
        values(&host.ok(&format!("config --settings {}", host.file("again.toml", &printed)))),
        values(&printed)
    );
    let near_miss = refused(config("config", "SMMS_RETENTION_KEYS_DAYS"));
    assert_has(&near_miss, "Write SMMS_RETENTION__KEYS_DAYS");
    assert_has(
        &refused(config("serve", "SMMS_RETENTION__KEY_DAYS")),
        "SMMS_RETENTION__KEY_DAYS: \"key_days\" is not a key of [retention]. The nearest is keys_days.",
    );
}
