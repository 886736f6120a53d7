//! The metrics that tell how things stand.

use opentelemetry::{KeyValue, metrics::Meter};
use smms_model::{Level, Mark, ShareId, Verdict, view::ThresholdResult};
use tokio::sync::watch;

use super::survey::Survey;
use crate::condition::Condition;

type Readings = Vec<(f64, Vec<KeyValue>)>;
type Gauge = (&'static str, &'static str, fn(&Survey) -> Readings);

const GAUGES: &[Gauge] = &[
    ("smms.meters", "Meters that are not removed.", |it| one(it.overview.meters)),
    ("smms.meters.unread", "Meters that still owe yesterday.", |it| one(it.overview.unread)),
    ("smms.meters.off", "Meters that are reported off, or silent.", |it| one(it.off)),
    (
        "smms.meters.alarmed",
        "Meters that a reconnection or a terminate has not reached in time.",
        |it| one(it.alarmed),
    ),
    ("smms.points", "Collection points.", |it| one(it.overview.points)),
    ("smms.points.served", "Collection points that a collector serves.", |it| {
        one(it.overview.served_points)
    }),
    ("smms.nodes", "Live nodes. A lone server is one.", |it| {
        one(it.overview.nodes.len().max(1) as u64)
    }),
    ("smms.shares.unheld", "Shares of the collection points that no live node has.", |it| {
        let held: usize = it.overview.nodes.iter().map(|node| node.shares.len()).sum();
        let all = if it.overview.nodes.is_empty() { 0 } else { ShareId::all().count() };
        one(all.saturating_sub(held) as u64)
    }),
    ("smms.slots.in_use", "Exchanges and broadcasts under way.", |it| {
        one(it.overview.slots_in_use)
    }),
    ("smms.deliveries.held", "Deliveries that wait for an approval.", |it| one(it.overview.held)),
    ("smms.stop_switch", "1 while the stop switch is on.", |it| one(it.is_stopped)),
    ("smms.time.in_doubt", "1 while the time is in doubt.", |it| {
        one(it.overview.time_doubt.is_some())
    }),
    ("smms.disk.free_bytes", "Room on the store's disk.", |it| {
        it.free_bytes.map(one).unwrap_or_default()
    }),
    ("smms.queue.deliveries", "Deliveries that are due and have not ended.", |it| {
        by_priority(it, |count, _| count as f64)
    }),
    ("smms.queue.oldest_seconds", "How long the oldest of those has been due.", |it| {
        by_priority(it, |_, age| age)
    }),
    ("smms.level.failed", "1 if the level has failed today.", |survey| {
        by_level(|level| {
            survey.levels.levels.iter().any(|it| it.level == level && it.verdict == Verdict::Fail)
        })
    }),
    ("smms.level.at_risk", "1 if the level is on course to fail.", |survey| {
        by_level(|level| survey.levels.risks.iter().any(|it| it.level == level))
    }),
    ("smms.level.met_ratio", "The share of today's work that has met the threshold.", |survey| {
        by_threshold(survey, |it| {
            let total = Some(it.counts.total()).filter(|total| *total > 0)?;
            Some(it.counts.get(Mark::Met) as f64 / total as f64)
        })
    }),
    ("smms.level.required_ratio", "The share that must meet it.", |survey| {
        by_threshold(survey, |it| Some(f64::from(it.threshold.per_mille) / 1000.0))
    }),
];

pub(super) fn register(
    meter: &Meter,
    survey: &watch::Receiver<Option<Survey>>,
    condition: &watch::Receiver<Condition>,
) {
    for &(name, what, read) in GAUGES {
        let survey = survey.clone();
        let gauge = meter.f64_observable_gauge(name).with_description(what);
        let gauge = gauge.with_callback(move |observer| {
            survey
                .borrow()
                .iter()
                .flat_map(read)
                .for_each(|(value, labels)| observer.observe(value, &labels));
        });
        gauge.build();
    }
    // These hold when no survey can be made.
    let flag = |name, what, is_so: fn(&Condition) -> bool| {
        let (condition, gauge) =
            (condition.clone(), meter.u64_observable_gauge(name).with_description(what));
        gauge.with_callback(move |it| it.observe(is_so(&condition.borrow()).into(), &[])).build();
    };
    flag("smms.disk.low", "1 while the disk is down to its reserve.", |it| {
        matches!(it, Condition::LowOnDisk(_))
    });
    flag("smms.node.adrift", "1 while this node has lost its database.", |it| {
        *it == Condition::Adrift
    });
    flag("smms.disk.failed", "1 while the disk takes no writes.", |it| {
        matches!(it, Condition::Failed(_))
    });
}

fn one(value: impl Into<u64>) -> Readings {
    vec![(value.into() as f64, Vec::new())]
}

fn by_priority(survey: &Survey, value: fn(u64, f64) -> f64) -> Readings {
    let queues = survey.overview.queues.iter().map(|queue| {
        let age =
            queue.oldest.map_or(0.0, |it| (survey.overview.now - it).to_duration().as_secs_f64());
        (value(queue.deliveries, age), vec![KeyValue::new("priority", queue.priority.word())])
    });
    queues.collect()
}

fn by_level(is_so: impl Fn(Level) -> bool) -> Readings {
    let reading = |level: &Level| {
        (u8::from(is_so(*level)).into(), vec![KeyValue::new("level", level.word())])
    };
    Level::ALL.iter().map(reading).collect()
}

fn by_threshold(survey: &Survey, value: fn(&ThresholdResult) -> Option<f64>) -> Readings {
    let all = survey
        .levels
        .levels
        .iter()
        .flat_map(|level| level.thresholds.iter().map(|it| (level.level, it)));
    let readings = all.filter_map(|(level, it)| {
        let within = KeyValue::new("within_seconds", it.threshold.within.as_millis() / 1000);
        Some((value(it)?, vec![KeyValue::new("level", level.word()), within]))
    });
    readings.collect()
}
