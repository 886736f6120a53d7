//! Groups that are approved beforehand, so that a network's emergency limit need not wait for
//! a second person.

use smms_model::{
    Caller, Change, Command, EmergencyGroup, GroupId, GroupName, Instruction, MeterId, MeterSet,
    Participant, Record, Registry, Role, view::EmergencyGroupView,
};

use crate::{
    Error, Headend,
    access::{require_person, require_writer},
    error::Result,
    harm::sites_of,
    targets,
};

/// They fit one message. A network sheds by a few dozen groups.
const MAX_APPROVALS: usize = 10_000;

fn is_network(registry: &Registry, meter: u32, network: Option<Participant>) -> bool {
    let site = registry.meter(MeterId(meter)).facts.now().site;
    registry.site(site).facts.now().roles.lnsp == network
}

/// The group's members that the caller can speak for.
fn own_members(registry: &Registry, caller: &Caller, group: GroupId) -> MeterSet {
    let members = registry.members(group);
    match caller.participant() {
        None => members.clone(),
        network => members.iter().filter(|it| is_network(registry, *it, network)).collect(),
    }
}

fn require_network(caller: &Caller) -> Result<()> {
    if caller.scope.is_fleet() || caller.role() == Some(Role::Lnsp) {
        return Ok(());
    }
    Err(Error::Denied("Emergency groups are the networks' and the operator's affair.".into()))
}

impl Headend {
    /// For the members that the group has now. Approving it again takes in later ones.
    pub fn approve_emergency_group(
        &mut self,
        caller: &Caller,
        name: &GroupName,
    ) -> Result<EmergencyGroupView> {
        require_writer(caller)?;
        require_network(caller)?;
        require_person(caller)?;
        let registry = self.registry.read();
        let group = targets::group(&registry, caller, name)?;
        let mut meters = own_members(&registry, caller, group);
        if meters.is_empty() {
            return Err(Error::NotNow(format!("Group {name} has no member on your network.")));
        }
        if self.emergency_groups.len() >= MAX_APPROVALS {
            return Err(Error::NotNow(format!(
                "{MAX_APPROVALS} approvals are the limit. Withdraw some."
            )));
        }
        let mut sites = sites_of(&registry, &meters);
        meters.optimize();
        sites.optimize();
        let approved = EmergencyGroup { group, by: caller.clone(), time: self.now, sites };
        let view = emergency_group_view(&registry, caller, (name.clone(), &approved));
        let group = registry.group(group).name.clone();
        drop(registry);
        self.journal(caller, Change::EmergencyGroupApproved { group, members: meters });
        self.put_record(Record::EmergencyGroup(approved));
        Ok(view)
    }

    /// Withdraws the approvals of the caller's participant. The operator withdraws them all.
    pub fn withdraw_emergency_group(&mut self, caller: &Caller, name: &GroupName) -> Result<()> {
        require_writer(caller)?;
        require_network(caller)?;
        let group = targets::group(&self.registry.read(), caller, name)?;
        let own = |it: &&EmergencyGroup| {
            it.group == group
                && (caller.scope.is_fleet() || it.by.participant() == caller.participant())
        };
        let approvals = Vec::from_iter(self.emergency_groups.values().filter(own).cloned());
        if approvals.is_empty() {
            return Err(Error::NotFound(format!("Group {name} has no approval of yours.")));
        }
        approvals.into_iter().for_each(|it| self.delete_record(Record::EmergencyGroup(it)));
        self.journal(caller, Change::EmergencyGroupWithdrawn(name.clone()));
        Ok(())
    }

    /// The approvals that are of use to the caller.
    pub fn emergency_groups(&self, caller: &Caller) -> Result<Vec<EmergencyGroupView>> {
        if require_network(caller).is_err() {
            return Ok(Vec::new());
        }
        let registry = &self.registry.read();
        let usable = |it: &&EmergencyGroup| {
            caller.scope.is_fleet() || [None, caller.participant()].contains(&it.by.participant())
        };
        let views = self.emergency_groups.values().filter(usable);
        let named =
            views.filter_map(|it| Some((registry.group(it.group).name_for(caller.scope)?, it)));
        let views = named.map(|it| emergency_group_view(registry, caller, it));
        Ok(views.filter(|it| caller.scope.is_fleet() || it.members > 0).collect())
    }

    /// Those of a command's `meters` for which it cannot skip the hold. A few members that came
    /// after the approval thus count toward the caps, and do not hold up an emergency.
    pub(crate) fn beyond_emergency_groups(
        &self,
        registry: &Registry,
        command: &Command,
        meters: MeterSet,
    ) -> MeterSet {
        let sender = &command.sender;
        let Instruction::StartEmergencyLimit { limit, .. } = command.instruction else {
            return meters;
        };
        if sender.role() != Some(Role::Lnsp) || !self.safeguards.is_above_floor(limit) {
            return meters;
        }
        // An approval of the sender's own would make one person enough.
        let counts = |it: &&EmergencyGroup| {
            command.groups.contains(&it.group) && !it.by.is_same_person(sender)
        };
        let approvals = Vec::from_iter(self.emergency_groups.values().filter(counts));
        let is_approved = |meter: u32| {
            let site = registry.meter(MeterId(meter)).facts.now().site;
            approvals.iter().any(|it| it.sites.contains(site.0))
                && is_network(registry, meter, sender.participant())
        };
        meters.into_iter().filter(|meter| !is_approved(*meter)).collect()
    }
}

fn emergency_group_view(
    registry: &Registry,
    caller: &Caller,
    (group, it): (GroupName, &EmergencyGroup),
) -> EmergencyGroupView {
    let members = own_members(registry, caller, it.group);
    let site = |meter: u32| registry.meter(MeterId(meter)).facts.now().site.0;
    EmergencyGroupView {
        group,
        by: it.by.clone(),
        time: it.time,
        approved: members.iter().filter(|meter| it.sites.contains(site(*meter))).count() as u64,
        members: members.len(),
    }
}
