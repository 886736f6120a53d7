//! The sites, meters and times that a caller reaches with a function. The head-end's operator
//! reaches all. Whether a token is read-only is not asked here.

use std::ops::Range;

use crate::{
    Day, Effect, Function, Instruction, MeterId, MeterSet, Participant, Party, Registry, Role,
    Rule, Scope, SiteId, Span, Timestamp,
};

/// Up to this many meters are tested one by one, which is quicker than making sets.
const FEW: u64 = 16;

/// One site.
impl Registry {
    /// Whether the caller may use the function at the site now.
    pub fn may(&self, scope: Scope, function: Function, site: SiteId) -> bool {
        let Scope::Party(party) = scope else { return true };
        (self.site(site).facts.now().roles.include(party)
            && self.role_may(party.role, function, site))
            || self.grants_at(party, function, site).next().is_some()
    }

    /// Whether the function takes the caller to what happened at the site at `time`. One that
    /// held a role then keeps this, and one that had a grant has it while the grant lasts.
    pub fn may_at(&self, scope: Scope, function: Function, site: SiteId, time: Timestamp) -> bool {
        let Scope::Party(party) = scope else { return true };
        let then = &self.site(site).facts.at(time).roles;
        let same_mc = then.mc == self.mc_of(site);
        let covers = |grant: &Rule| grant.period_for(party).is_some_and(|it| it.contains(&time));
        (then.include(party)
            && (same_mc || function.is_default_for(party.role))
            && self.role_may(party.role, function, site))
            || (same_mc && self.grants_at(party, function, site).any(covers))
    }

    /// A day belongs to whoever held the role at its last moment.
    pub fn may_on(&self, scope: Scope, function: Function, site: SiteId, day: Day) -> bool {
        self.may_at(scope, function, site, day.last_moment())
    }

    /// Whether [`Registry::may_at`] holds at any time.
    pub fn may_ever(&self, scope: Scope, function: Function, site: SiteId) -> bool {
        self.may(scope, function, site)
            || self.tenures(scope, site).any(|it| self.may_at(scope, function, site, it.start))
    }

    /// Whether the caller may know that the site exists: it has or had its role, or has a grant.
    pub fn knows_site(&self, scope: Scope, site: SiteId) -> bool {
        self.tenures(scope, site).next().is_some() || self.has_grant(scope, site)
    }

    /// Whether the caller has its role or any grant at the site now.
    pub fn reaches(&self, scope: Scope, site: SiteId) -> bool {
        let roles = &self.site(site).facts.now().roles;
        scope.party().is_none_or(|party| roles.include(party)) || self.has_grant(scope, site)
    }

    /// The same as [`Registry::knows_site`] for a meter: it was at such a site in the caller's time.
    pub fn knows_meter(&self, scope: Scope, id: MeterId) -> bool {
        let meter = self.meter(id);
        // Of a meter that came on the day of a transfer, the hour decides.
        let since = match self.exchange_for(id) {
            Some(exchange) => exchange.time,
            None if meter.installed < meter.registered.day() => meter.installed.start(),
            None => meter.registered,
        };
        let until = meter.removed.unwrap_or(Timestamp::MAX);
        let was_there = meter.facts.spells().any(|(spell, facts)| {
            let (from, to) = (spell.start.max(since), spell.end.min(until));
            self.tenures(scope, facts.site).any(|held| held.start.max(from) < held.end.min(to))
        });
        let is_there = meter.removed.is_none() && self.has_grant(scope, meter.facts.now().site);
        scope.is_fleet() || was_there || is_there
    }

    /// When the caller held its role at the site, oldest first. One may start as another ends.
    pub fn tenures(&self, scope: Scope, site: SiteId) -> impl Iterator<Item = Range<Timestamp>> {
        self.site(site).facts.spells().filter_map(move |(spell, facts)| {
            let held = scope.party().is_none_or(|party| facts.roles.include(party));
            (held && !spell.is_empty()).then_some(spell)
        })
    }

    /// The table as it stands at the site.
    pub fn role_may(&self, role: Role, function: Function, site: SiteId) -> bool {
        let mc = self.mc_of(site);
        function.sources().any(|source| {
            let here = self.rights.on(source).filter(|it| Some(it.mc) == mc && it.covers(site));
            here.rev().find_map(|rule| rule.word_on(role)).unwrap_or(source.is_default_for(role))
        })
    }

    /// The party's grants that give it the function at the site now.
    pub(crate) fn grants_at(
        &self,
        party: Party,
        function: Function,
        site: SiteId,
    ) -> impl Iterator<Item = &Rule> {
        self.rights.grants(party, function).filter(move |grant| self.applies(grant, site))
    }

    /// Whether the rule covers the site, and its maker is the MC there.
    pub fn applies(&self, rule: &Rule, site: SiteId) -> bool {
        Some(rule.mc) == self.mc_of(site) && rule.covers(site)
    }

    fn has_grant(&self, scope: Scope, site: SiteId) -> bool {
        scope.party().is_some_and(|party| {
            self.rules().any(|it| self.rights.is_granted(it, party) && self.applies(it, site))
        })
    }

    fn mc_of(&self, site: SiteId) -> Option<Participant> {
        self.site(site).facts.now().roles.mc
    }
}

/// Sets of meters.
impl Registry {
    /// Those of `meters` at which the caller may use the function now. A removed meter is
    /// among them only if it was removed in the caller's time.
    pub fn permitted(&self, scope: Scope, function: Function, meters: &MeterSet) -> MeterSet {
        let Scope::Party(party) = scope else { return meters.clone() };
        let alone = |id: &u32| {
            let meter = self.meter(MeterId(*id));
            let site = meter.facts.now().site;
            let in_its_time = |at| self.may_at(scope, function, site, at - Span::millis(1));
            self.may(scope, function, site) && meter.removed.is_none_or(in_its_time)
        };
        if meters.len() <= FEW {
            return meters.iter().filter(alone).collect();
        }
        let mut found = self.by_role(party, function, meters);
        for grant in self.rights.grants(party, function) {
            found |= self.under(grant, meters);
        }
        found.extend((meters - self.present()).iter().filter(alone));
        found
    }

    /// Those of `meters` to which the caller may send the instruction now.
    pub fn may_send(&self, scope: Scope, instruction: &Instruction, meters: &MeterSet) -> MeterSet {
        let functions = instruction.functions().into_iter();
        functions.fold(meters.clone(), |left, function| self.permitted(scope, function, &left))
    }

    /// Those of `meters` at which the caller may use the function now, and could at `time` too.
    pub fn permitted_since(
        &self,
        scope: Scope,
        function: Function,
        meters: &MeterSet,
        time: Timestamp,
    ) -> MeterSet {
        let Scope::Party(party) = scope else { return meters.clone() };
        let mut found = self.permitted(scope, function, meters);
        let doubtful = match self.rights.grants(party, function).next() {
            Some(_) => found.clone(),
            None => (&found & &self.holders.with_past) | (&found - self.present()),
        };
        for meter in doubtful {
            let site = self.meter(MeterId(meter)).facts.at(time).site;
            // A backdated transfer hands over the data of its days, but not what others did then.
            let facts = self.site(site).facts.at(time);
            let is_backdated = facts.roles.include(party) && !facts.counted_roles().include(party);
            if is_backdated || !self.may_at(scope, function, site, time) {
                found.remove(meter);
            }
        }
        found
    }

    /// Those of `meters` that are not removed, at whose sites the party has its role now.
    pub fn held_by(&self, party: Party, meters: &MeterSet) -> MeterSet {
        match party.role {
            Role::Aemo => meters & self.present(),
            _ => self.holders.by_party.get(&party).map(|held| held & meters).unwrap_or_default(),
        }
    }

    /// Those of `meters` that are not removed, where the caller has its role or any grant now.
    pub fn reached(&self, scope: Scope, meters: &MeterSet) -> MeterSet {
        let Scope::Party(party) = scope else { return meters & self.present() };
        let grants = self.rules().filter(|rule| self.rights.is_granted(rule, party));
        grants.fold(self.held_by(party, meters), |all, grant| all | self.under(grant, meters))
    }

    /// When the caller's right to the function ends at the last of these meters, if it has
    /// it at all of them by grants alone.
    pub fn granted_until(
        &self,
        scope: Scope,
        function: Function,
        meters: &MeterSet,
    ) -> Option<Timestamp> {
        let party = scope.party()?;
        let grants = self.rights.grants(party, function);
        let last = grants.filter(|it| !self.under(it, meters).is_empty()).filter_map(Rule::ends);
        last.max().filter(|_| self.by_role(party, function, meters).is_empty())
    }

    fn by_role(&self, party: Party, function: Function, meters: &MeterSet) -> MeterSet {
        let held = self.held_by(party, meters);
        let mut all = MeterSet::new();
        for source in function.sources() {
            let by_default = source.is_default_for(party.role);
            let mut allowed = if by_default { held.clone() } else { MeterSet::new() };
            for rule in self.rights.on(source) {
                match rule.word_on(party.role) {
                    Some(true) => allowed |= self.under(rule, &held),
                    Some(false) => allowed -= self.under(rule, &held),
                    None => {}
                }
            }
            all |= allowed;
        }
        all
    }

    /// Those of `meters` at which the rule applies.
    pub fn under(&self, rule: &Rule, meters: &MeterSet) -> MeterSet {
        let own = self.held_by(Party { participant: rule.mc, role: Role::Mc }, meters);
        match &rule.sites {
            None => own,
            Some(sites) if sites.len() < own.len() => {
                let named = sites.iter().flat_map(|site| self.meters_at(SiteId(site)));
                named.map(|meter| meter.0).filter(|meter| own.contains(*meter)).collect()
            }
            Some(_) => {
                let site = |meter: u32| self.meter(MeterId(meter)).facts.now().site;
                own.iter().filter(|meter| rule.covers(site(*meter))).collect()
            }
        }
    }
}

/// The rules themselves.
impl Registry {
    /// By function, and then oldest first.
    pub fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.rights.rules.values()
    }

    pub fn put_rule(&mut self, rule: Rule) {
        self.rights.rules.insert((rule.function, rule.id), rule);
    }

    pub fn delete_rule(&mut self, rule: &Rule) {
        self.rights.rules.remove(&(rule.function, rule.id));
    }

    /// Puts in force the grants whose periods hold `now`, and no others. Returns when that
    /// next needs doing.
    pub fn advance_grants(&mut self, now: Timestamp) -> Timestamp {
        self.rights.as_of = now;
        let times = self.rules().flat_map(|rule| match rule.effect {
            Effect::Role { .. } => [Timestamp::MAX; 2],
            Effect::Grant { from, until, .. } => [from, until],
        });
        times.filter(|time| *time > now).min().unwrap_or(Timestamp::MAX)
    }
}
