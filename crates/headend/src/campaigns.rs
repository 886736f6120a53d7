//! Campaigns: an upgrade goes to a trial wave first, and halts when too many fail.

use std::sync::Arc;

use smms_engine::Gate;
use smms_model::{
    Caller, Campaign, CampaignState, Change, Command, CommandId, End, MeterSet, Progress, Record,
    view::{CampaignView, Page, PageRequest},
};

use crate::{Error, Headend, Queries, error::Result};

/// Some of any wave are out of reach for days, and must not hold up the rest.
const TRIAL_ENDED_PERCENT: u64 = 90;
/// Each is read from the store with all its progress.
const MAX_PER_PAGE: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CampaignAction {
    Pause,
    Resume { end_trial: bool },
}

/// What has become of an unfinished campaign's meters.
pub(crate) struct Results {
    command: Arc<Command>,
    done: MeterSet,
    failed: MeterSet,
    ended: MeterSet,
}

impl Results {
    fn of(command: Arc<Command>, progress: &Progress) -> Self {
        let [done, failed, ended] = Default::default();
        let mut results = Self { command, done, failed, ended };
        results.add(progress);
        results
    }

    /// Returns whether any delivery has ended in it.
    fn add(&mut self, progress: &Progress) -> bool {
        for (end, meters) in &progress.ended {
            self.ended |= meters;
            match end {
                End::Done => self.done |= meters,
                End::Rejected(_) => self.failed |= meters,
                _ => {}
            }
        }
        !progress.ended.is_empty()
    }

    /// Where a campaign that stands so should stand now.
    fn judge(&self, campaign: Campaign) -> Campaign {
        let Some(plan) = self.command.campaign.as_deref() else { return campaign };
        let done = self.done.len().saturating_sub(campaign.forgiven.0);
        let failed = self.failed.len().saturating_sub(campaign.forgiven.1);
        // The first result of a thousand is not a share of 100%.
        let allowed = u64::from(plan.max_error_per_mille) * (done + failed).max(plan.trial.len());
        let tried = || {
            self.ended.intersection_len(&plan.trial) * 100 >= plan.trial.len() * TRIAL_ENDED_PERCENT
        };
        if campaign.state != CampaignState::Running {
            campaign
        } else if failed * 1000 > allowed {
            Campaign { state: CampaignState::Halted, ..campaign }
        } else {
            Campaign {
                in_trial: campaign.in_trial && (!tried() || self.done.is_empty()),
                ..campaign
            }
        }
    }
}

fn gate(campaign: &Campaign) -> Gate {
    match campaign.state {
        CampaignState::Running if campaign.in_trial => Gate::Trial,
        CampaignState::Running => Gate::Open,
        _ => Gate::Shut,
    }
}

impl Headend {
    pub(crate) fn open_campaign(&mut self, command: &Arc<Command>) {
        if command.campaign.is_some() {
            let (state, forgiven) = (CampaignState::Running, (0, 0));
            let campaign = Campaign { command: command.id, state, in_trial: true, forgiven };
            self.put_record(Record::Campaign(campaign));
            self.watch_campaign(campaign, &Progress::default());
        }
    }

    /// Takes up the stored campaigns that are unfinished.
    pub(crate) fn resume_campaigns(&mut self) -> Result<()> {
        for campaign in Vec::from_iter(self.campaigns.values().copied()) {
            if self.live_command(campaign.command).is_some() {
                self.watch_campaign(campaign, &self.store.progress(campaign.command, None)?);
                self.review_campaign(campaign.command, &Progress::default(), true);
            }
        }
        Ok(())
    }

    /// Another node has opened or changed it.
    pub(crate) fn follow_campaign(&mut self, campaign: Campaign) {
        match self.results.contains_key(&campaign.command) {
            true => self.set_gate(campaign.command, Some(gate(&campaign))),
            false => self.watch_campaign(campaign, &Progress::default()),
        }
    }

    fn watch_campaign(&mut self, campaign: Campaign, progress: &Progress) {
        if let Some(command) = self.live_command(campaign.command).cloned() {
            self.results.insert(command.id, Results::of(command, progress));
            self.set_gate(campaign.command, Some(gate(&campaign)));
        }
    }

    fn set_gate(&mut self, id: CommandId, gate: Option<Gate>) {
        self.with_engines(|cx, engines| {
            engines.iter_mut().for_each(|it| it.set_gate(cx, id, gate))
        });
    }

    /// Takes a piece of a command's progress, which may halt a campaign or end its trial.
    pub(crate) fn review_campaign(&mut self, id: CommandId, progress: &Progress, anyway: bool) {
        let Some(results) = self.results.get_mut(&id) else { return };
        if !results.add(progress) && !anyway {
            return;
        }
        if self.live_command(id).is_none() {
            self.results.remove(&id);
            return self.set_gate(id, None);
        }
        let Some(&campaign) = self.campaigns.get(&id) else { return };
        let judged = self.results[&id].judge(campaign);
        if self.has_journal() {
            self.change_campaign(&self.itself.clone(), judged);
        } else if judged != campaign {
            self.unjudged.insert(id);
        }
    }

    fn change_campaign(&mut self, caller: &Caller, campaign: Campaign) {
        if self.campaigns.get(&campaign.command) != Some(&campaign) {
            self.journal(caller, Change::CampaignChanged(campaign));
            self.put_record(Record::Campaign(campaign));
            self.set_gate(campaign.command, Some(gate(&campaign)));
        }
    }

    pub fn steer_campaign(
        &mut self,
        caller: &Caller,
        id: CommandId,
        action: CampaignAction,
    ) -> Result<Campaign> {
        let mut campaign = self.campaign(caller, id)?;
        self.require_own(caller, id)?;
        let finished = || Error::NotNow(format!("Campaign {id} has finished."));
        let results = self.results.get(&id).ok_or_else(finished)?;
        match action {
            // Pausing must not hide that it halted.
            CampaignAction::Pause if campaign.state == CampaignState::Halted => {}
            CampaignAction::Pause => campaign.state = CampaignState::Paused,
            CampaignAction::Resume { end_trial } => {
                if campaign.state == CampaignState::Halted {
                    campaign.forgiven = (results.done.len(), results.failed.len());
                }
                campaign.in_trial &= !end_trial;
                campaign = results.judge(Campaign { state: CampaignState::Running, ..campaign });
            }
        }
        self.change_campaign(caller, campaign);
        Ok(campaign)
    }

    pub fn campaign(&self, caller: &Caller, id: CommandId) -> Result<Campaign> {
        match self.campaigns.get(&id) {
            Some(campaign) if self.sees_command(caller, id)? => Ok(*campaign),
            _ => Err(Error::NotFound(format!("There is no campaign {id}."))),
        }
    }

    /// Newest first.
    pub fn campaigns(&self, caller: &Caller, page: PageRequest) -> Result<Page<Campaign>> {
        let newest = CommandId(page.start.unwrap_or(u64::MAX));
        let mut items = Vec::new();
        for (id, campaign) in self.campaigns.range(..=newest).rev() {
            if !self.sees_command(caller, *id)? {
                continue;
            }
            if items.len() == page.size.min(MAX_PER_PAGE) {
                return Ok(Page { items, next: Some(id.0) });
            }
            items.push(*campaign);
        }
        Ok(Page { items, next: None })
    }
}

impl Queries {
    pub fn campaign(&self, caller: &Caller, campaign: Campaign) -> Result<CampaignView> {
        let (command, progress) = self.command_with_progress(caller, campaign.command)?;
        let results = Results::of(Arc::clone(&command.command), &progress);
        let plan = command.command.campaign.as_deref();
        let [trial_done, trial_failed] = [results.done, results.failed]
            .map(|meters| plan.map_or(0, |plan| plan.trial.intersection_len(&meters)));
        Ok(CampaignView { command, campaign, trial_done, trial_failed })
    }
}
