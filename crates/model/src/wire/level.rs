//! Reports on the levels.

use smms_proto::v1;

use super::WireEnum;
use crate::{
    Mark, Verdict,
    view::{LevelCurve, LevelReport, LevelResult, Miss, Queue, Risk, ThresholdResult},
};

impl From<LevelReport> for v1::LevelReport {
    fn from(report: LevelReport) -> Self {
        Self {
            verdict: report.verdict.to_wire(),
            first_day: report.days.first().to_string(),
            last_day: report.days.last().to_string(),
            levels: report.levels.into_iter().map(Into::into).collect(),
            risks: report.risks.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<Risk> for v1::LevelRisk {
    fn from(risk: Risk) -> Self {
        Self {
            level: risk.level.to_string(),
            command_id: super::text(risk.command),
            deadline: Some(risk.deadline.into()),
            description: risk.to_string(),
        }
    }
}

impl From<LevelCurve> for v1::LevelCurve {
    fn from(LevelCurve { result, start, step, curve }: LevelCurve) -> Self {
        Self {
            result: Some(result.into()),
            start_time: Some(start.into()),
            step_ms: step.as_millis().try_into().unwrap_or(u32::MAX),
            counts: curve.0.map(|count| count.max(0).unsigned_abs().into()).into(),
        }
    }
}

impl From<Miss> for v1::Miss {
    fn from(Miss { command, cause, count, nmi, serial }: Miss) -> Self {
        let (nmi, serial) = (nmi.to_string(), serial.to_string());
        Self { command_id: super::text(command), cause, count, nmi, serial }
    }
}

impl From<Queue> for v1::Queue {
    fn from(Queue { priority, deliveries, oldest }: Queue) -> Self {
        Self {
            priority: priority.to_wire(),
            delivery_count: deliveries,
            oldest_time: oldest.map(Into::into),
        }
    }
}

impl From<LevelResult> for v1::LevelResult {
    fn from(result: LevelResult) -> Self {
        let commands = result.commands.into_iter().map(|(id, thresholds)| {
            let worst = thresholds.iter().filter_map(|it| it.verdict).max();
            v1::CommandResult {
                command_id: id.to_string(),
                verdict: worst.unwrap_or(Verdict::NoData).to_wire(),
                thresholds: thresholds.into_iter().map(Into::into).collect(),
            }
        });
        let mut thresholds: Vec<v1::ThresholdResult> =
            result.thresholds.into_iter().map(Into::into).collect();
        thresholds.iter_mut().zip(result.least_margins).for_each(|(it, least)| it.margin = least);
        Self {
            level: result.level.to_string(),
            clause: result.level.clause().to_owned(),
            verdict: result.verdict.to_wire(),
            thresholds,
            rural: result.rural.into_iter().map(Into::into).collect(),
            above_test_load: result.above_test_load,
            commands: commands.collect(),
            contract: result.contract,
            other_limits_count: result.other_limits,
        }
    }
}

impl From<ThresholdResult> for v1::ThresholdResult {
    fn from(ThresholdResult { threshold, counts, verdict }: ThresholdResult) -> Self {
        Self {
            per_mille: threshold.per_mille,
            within_s: (threshold.within.as_millis() / 1000) as u32,
            total: counts.total(),
            met: counts.get(Mark::Met),
            pending: counts.get(Mark::Pending),
            withdrawn: counts.get(Mark::Withdrawn),
            excluded: counts.get(Mark::Excluded),
            verdict: verdict.map_or(0, WireEnum::to_wire),
            missed: counts.get(Mark::Missed),
            margin: counts.margin(threshold),
        }
    }
}
