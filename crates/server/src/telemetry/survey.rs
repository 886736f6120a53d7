//! Looks at the head-end now and then, for the gauges, and warns of a level that is on course
//! to fail.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use smms_headend::Headend;
use smms_model::{
    Caller,
    view::{LevelReport, Overview},
};
use smms_rpc::Folder;
use tracing::{info, warn};

use super::Metrics;
use crate::decider::Decider;

/// A small part of the shortest level. While a million deliveries are open, a look takes tens of
/// milliseconds of the deciding thread.
const LONGEST_PAUSE: Duration = Duration::from_secs(15);
/// A quicker look is repeated sooner, so that it takes one part in this many of the time.
const TIME_DIVISOR: u32 = 500;
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Survey {
    pub(super) overview: Overview,
    pub(super) levels: LevelReport,
    pub(super) off: u64,
    pub(super) alarmed: u64,
    pub(super) is_stopped: bool,
    pub(super) free_bytes: Option<u64>,
}

pub(crate) struct Surveyor {
    pub(crate) decider: Decider,
    pub(crate) caller: Caller,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) folder: Folder,
}

impl Surveyor {
    pub(crate) async fn run(self) {
        let mut at_risk = BTreeSet::new();
        loop {
            let (caller, store) = (self.caller.clone(), self.folder.store());
            let free = tokio::task::spawn_blocking(move || fs2::available_space(store).ok());
            let free_bytes = free.await.ok().flatten();
            let look = move |headend: &mut Headend| {
                let started = std::time::Instant::now();
                let (overview, levels) =
                    (headend.overview(&caller)?, headend.levels(&caller, None, None, None)?);
                let ((off, alarmed), is_stopped) =
                    (headend.off_and_alarmed(), headend.safeguards(&caller).stop.is_some());
                Ok((
                    Survey { overview, levels, off, alarmed, is_stopped, free_bytes },
                    started.elapsed(),
                ))
            };
            let Ok((survey, took)) = self.decider.call(look).await else {
                self.metrics.survey.send_replace(None);
                tokio::time::sleep(LONGEST_PAUSE).await;
                continue;
            };
            let before = std::mem::take(&mut at_risk);
            for risk in &survey.levels.risks {
                if at_risk.insert(risk.level) && !before.contains(&risk.level) {
                    warn!(performance_level = %risk.level, deadline = %risk.deadline, "A level is on course to fail. {risk}");
                }
            }
            for level in before.difference(&at_risk) {
                info!(performance_level = %level, "A level is no longer at risk. It has recovered, or failed.");
            }
            self.metrics.survey.send_replace(Some(survey));
            tokio::time::sleep((took * TIME_DIVISOR).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
        }
    }
}
