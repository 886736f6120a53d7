//! The operator's safeguards, and the switch that stops all disconnections and shedding.

use std::collections::BTreeSet;

use smms_engine::Directive;
use smms_model::{
    Caller, Change, Command, Reason, Record, Role, Safeguards, Stop, view::SafeguardsView,
};

use crate::{
    Error, Headend,
    access::{require_operator, require_writer},
    error::Result,
};

impl Headend {
    /// They judge the commands that come from now on.
    pub fn set_safeguards(&mut self, caller: &Caller, safeguards: Safeguards) -> Result<()> {
        require_operator(caller)?;
        if self.safeguards != safeguards {
            self.journal(caller, Change::SafeguardsChanged(safeguards));
            self.put_record(Record::Safeguards(safeguards));
        }
        Ok(())
    }

    pub fn safeguards(&self, caller: &Caller) -> SafeguardsView {
        let fleet = self.registry.read().present().len();
        SafeguardsView {
            safeguards: self.safeguards,
            stop: self.stop.clone(),
            hourly_cap: self.safeguards.hourly_cap(fleet),
            hourly_used: self.openings.in_hour_to(caller.participant(), self.now),
            high_priority_cap: self.safeguards.high_priority_cap(fleet),
        }
    }

    /// Returns how many commands under way it stopped. Throwing it twice changes nothing.
    pub fn set_stop(&mut self, caller: &Caller, on: bool, reason: Option<Reason>) -> Result<u64> {
        require_writer(caller)?;
        if !caller.scope.is_fleet() && caller.role() != Some(Role::Aemo) {
            return Err(Error::Denied(
                "The stop switch acts on every participant, so only the operator or AEMO can \
                 throw it. Cancel your own commands instead."
                    .into(),
            ));
        }
        match (self.stop.clone(), on) {
            (None, true) => {
                let stop = Stop { by: caller.clone(), time: self.now, reason: reason.clone() };
                self.put_record(Record::Stop(stop));
            }
            (Some(stop), false) => {
                self.drop_stopped_standing(stop.time);
                self.delete_record(Record::Stop(stop));
            }
            _ => return Ok(0),
        }
        let under_way = self.engines.iter().filter(|_| on).flat_map(|it| it.stoppable());
        let stopped = BTreeSet::from_iter(under_way.map(|it| it.id));
        self.direct_all(&Directive::Stop(on));
        stopped.iter().for_each(|id| _ = self.drop_standing(*id));
        self.journal(caller, Change::StopSwitched { on, stopped: stopped.len() as u64, reason });
        Ok(stopped.len() as u64)
    }

    pub(crate) fn check_stop(&self, command: &Command) -> Result<()> {
        let Some(stop) = self.stop.as_ref().filter(|_| command.is_stoppable()) else {
            return Ok(());
        };
        let instead =
            if command.instruction.reconnects() { " To reconnect, use `close`." } else { "" };
        Err(Error::NotNow(format!(
            "The stop switch has been on since {}, so nothing may be disconnected, limited or \
             shed.{instead}",
            stop.time
        )))
    }
}
