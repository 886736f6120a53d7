//! What a dry run found.

use smms_proto::v1;

use super::{WireEnum, count, enums::wire_enums};
use crate::{ExcludedSites, Invalid, LoadBasis, LoadEstimate, Preview};

wire_enums! {
    LoadBasis = v1::LoadBasis { Supply, ControlledLoad, AboveLimit }
}

impl From<Preview> for v1::Preview {
    fn from(preview: Preview) -> Self {
        let excluded = |ExcludedSites { why, sites, nmis }| v1::ExcludedSites {
            reason: why.to_string(),
            site_count: count(sites),
            nmis: nmis.iter().map(ToString::to_string).collect(),
        };
        Self {
            site_count: count(preview.sites),
            meter_count: count(preview.meters),
            embedded_count: count(preview.embedded),
            excluded: preview.excluded.into_iter().map(excluded).collect(),
            load: preview.load.map(Into::into),
            digest: preview.digest.to_string(),
        }
    }
}

impl From<LoadEstimate> for v1::LoadEstimate {
    fn from(load: LoadEstimate) -> Self {
        let minutes = load.half_hour.as_millis() / 60_000;
        Self {
            watts: load.watts,
            basis: load.basis.to_wire(),
            sampled_count: count(load.sampled),
            no_reads_count: count(load.no_reads),
            whole_site_count: count(load.whole_site),
            unlike_days_count: count(load.unlike_days),
            days: load.days.iter().map(ToString::to_string).collect(),
            half_hour_start: format!("{:02}:{:02}", minutes / 60, minutes % 60),
        }
    }
}

impl From<crate::GroupLoad> for v1::GroupLoad {
    fn from(group: crate::GroupLoad) -> Self {
        let half_hour = |(index, load): (usize, Option<(u64, u64)>)| v1::HalfHourLoad {
            watts: load.map(|it| it.0),
            like_watts: group.like.and_then(|(_, like)| Some(like[index]?.0)),
            read_count: load.map_or(0, |it| super::count(it.1)),
        };
        Self {
            site_count: super::count(group.sites),
            sampled_count: super::count(group.sampled),
            like_day: super::text(group.like.map(|it| it.0)),
            half_hours: group.load.into_iter().enumerate().map(half_hour).collect(),
            upper_bound: group.upper_bound,
        }
    }
}
