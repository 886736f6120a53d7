//! Reports on the levels.

use smms_proto::v1;

use super::WireEnum;
use crate::{
    Mark, Verdict,
    view::{LevelReport, LevelResult, ThresholdResult},
};

impl From<LevelReport> for v1::LevelReport {
    fn from(report: LevelReport) -> Self {
        Self {
            verdict: report.verdict.to_wire(),
            first_day: report.days.first().to_string(),
            last_day: report.days.last().to_string(),
            levels: report.levels.into_iter().map(Into::into).collect(),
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
        Self {
            level: result.level.to_string(),
            clause: result.level.clause().to_owned(),
            verdict: result.verdict.to_wire(),
            thresholds: result.thresholds.into_iter().map(Into::into).collect(),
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
        }
    }
}
