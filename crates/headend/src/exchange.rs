//! Putting one meter in the place of another, in one commit (2.8 of the rule change).

use std::{collections::BTreeSet, sync::Arc};

use smms_engine::Directive;
use smms_model::{
    Caller, Change, Command, Dated, DayRange, Exchange, ExchangeOutcome, ExchangeRequest, Function,
    Instruction, Invalid, Membership, Meter, MeterFacts, MeterId, MeterSet, Origin, Priority,
    Reason, Registry, RegistryChange, SiteDays, SiteFacts, Span, Spec, Stage, Timestamp,
};

use crate::{
    Error, Headend, RecentOverrides,
    access::require_writer,
    carry_over::{Carried, Survey},
    entitlement,
    error::{Result, invalid},
    harm::hold_for_life_support,
    headend::share_of,
    site_plan::{present_at, refusal},
    targets,
};

/// Paperwork can take weeks. A time further back is a slip in the date.
const MAX_LATENESS: Span = Span::days(92);
/// An old meter may be read at the depot some days later. After that it is not coming back.
const ASKED_FOR: Span = Span::days(7);

#[derive(Clone, Debug, Default)]
pub struct ExchangeTerms {
    /// Why a new meter may lack a switch that the old one controls load with.
    pub losing_load_control: Option<Reason>,
    /// Opens each new meter whose site is disconnected for safety. Otherwise that is refused.
    pub keep_disconnected: bool,
    pub dry_run: bool,
}

/// One exchange that has passed its checks.
struct Plan {
    exchange: Exchange,
    meter: Meter,
    carried: Carried,
}

fn refuse<T>(cause: String) -> Result<T> {
    Err(Invalid::new(cause).into())
}

impl Headend {
    /// Makes all of the exchanges or none. One that is on record already changes nothing.
    pub fn exchange_meters(
        &mut self,
        caller: &Caller,
        requests: &[ExchangeRequest],
        terms: &ExchangeTerms,
        recent: RecentOverrides,
    ) -> Result<Vec<ExchangeOutcome>> {
        require_writer(caller)?;
        check_requests(requests, terms)?;
        self.instant_for_caller()?;
        let mut planned = self.plan_exchanges(caller, requests, terms, recent)?;
        if !terms.dry_run {
            self.record_exchanges(caller, &planned, terms)?;
            for (outcome, plan) in &mut planned {
                plan.take().into_iter().for_each(|plan| self.send_carried(plan, outcome));
            }
            self.admit_strangers()?;
        }
        Ok(planned.into_iter().map(|(outcome, _)| outcome).collect())
    }

    fn plan_exchanges(
        &self,
        caller: &Caller,
        requests: &[ExchangeRequest],
        terms: &ExchangeTerms,
        recent: RecentOverrides,
    ) -> Result<Vec<(ExchangeOutcome, Option<Plan>)>> {
        let registry = &*self.registry.read();
        let olds =
            targets::meters(registry, caller, &Vec::from_iter(requests.iter().map(|it| it.old)))?;
        let overrides = self.overrides_at(&olds.iter().map(|id| id.0).collect(), recent);
        let mut survey = Survey::new(self, registry, overrides);
        let (mut planned, mut faults, mut next) =
            (Vec::new(), Vec::new(), registry.meters().len() as u32);
        for (request, old) in requests.iter().zip(olds) {
            let site = registry.meter(old).facts.now().site;
            entitlement::require(registry, caller, Function::ExchangeMeter, site)?;
            let new = registry.find_meter(request.new).unwrap_or_else(|| {
                next += 1;
                MeterId(next - 1)
            });
            match self.plan_exchange(caller, request, (old, new), terms, &mut survey) {
                Ok(one) => planned.push(one),
                Err(Error::Invalid(Invalid { cause, .. })) => {
                    let cause = format!("Meter {} for {}: {cause}", request.new, request.old);
                    faults.push((registry.site(site).nmi, Invalid::new(cause)));
                }
                Err(other) => return Err(other),
            }
        }
        if faults.is_empty() { Ok(planned) } else { Err(refusal(faults)) }
    }

    fn plan_exchange(
        &self,
        caller: &Caller,
        request: &ExchangeRequest,
        (old, new): (MeterId, MeterId),
        terms: &ExchangeTerms,
        survey: &mut Survey<'_>,
    ) -> Result<(ExchangeOutcome, Option<Plan>)> {
        let registry = survey.registry;
        let (before, site) = (registry.meter(old), registry.site_of(old, Timestamp::MAX));
        if let Some(other) = request.nmi.filter(|nmi| *nmi != site.nmi) {
            return refuse(format!("The old meter is at NMI {}, not {other}.", site.nmi));
        }
        let earlier = registry.exchange_of(old);
        let time =
            earlier.map(|it| it.time).or(request.time).or(before.removed).unwrap_or(self.now);
        let mut outcome = ExchangeOutcome {
            nmi: site.nmi,
            old: request.old,
            new: request.new,
            time,
            is_repeat: earlier.is_some(),
            groups: Vec::new(),
            commands: Vec::new(),
            excluded_commands: 0,
            days_missing: 0,
            han_saved: None,
            warnings: Vec::new(),
        };
        if let Some(earlier) = earlier {
            if earlier.new != new || request.time.is_some_and(|given| given != time) {
                let other = registry.meter(earlier.new).serial;
                return refuse(format!("The old meter was exchanged for {other}, at {time}."));
            }
            return Ok((outcome, None));
        }
        site.facts.now().check_meter(site.nmi)?;
        self.check_time(registry, caller, old, time)?;
        let meter = self.new_meter(registry, caller, request, (old, new), time)?;
        let spec = &meter.facts.now().spec;
        let mut carried = survey.carried(old, spec)?;
        if !carried.for_safety.is_empty() && !terms.keep_disconnected {
            return refuse(
                "The site is disconnected for safety, and a new meter's supply is on. Give \
                 --keep-disconnected to have it opened, or have the site reconnected first by \
                 whoever disconnected it, or by the MC."
                    .into(),
            );
        }
        if !carried.for_safety.is_empty() && self.stop.is_some() {
            return refuse(
                "The site is disconnected for safety, and the stop switch would keep the new \
                 meter from being opened. Isolate the site by hand, and record the exchange when \
                 the switch is off."
                    .into(),
            );
        }
        outcome.warnings.extend(safety_warning(site.facts.now(), spec, &carried));
        if !carried.lost_switches.is_empty() {
            let lost =
                Vec::from_iter(carried.lost_switches.iter().map(|it| it.word())).join(" or ");
            if terms.losing_load_control.is_none() {
                return refuse(format!(
                    "The new meter has no {lost}, and load control must go on working (2.8 of the \
                     rule change). If it is unused, or done in another way, give \
                     --lose-load-control with a --reason."
                ));
            }
            outcome.warnings.push(format!("The load on the old meter's {lost} is not controlled."));
        }
        outcome.warnings.append(&mut carried.warnings);
        outcome.warnings.extend(channel_warnings(registry, (old, new), spec));
        outcome.warnings.extend(spec.suffixes().iter().filter_map(|it| it.warning_at(site.nmi)));
        let groups = meter.membership.groups.iter();
        outcome.groups =
            groups.filter_map(|id| registry.group(*id).name_for(caller.scope)).collect();
        outcome.commands = carried.instructions.iter().map(|it| (None, it.0.to_string())).collect();
        outcome.han_saved = carried.han_saved;

        let exchange = Exchange { old, new, time, recorded: self.now, asking: true };
        let engine = &self.engines[share_of(registry, old)];
        let waits = |id| engine.progress(id).is_some_and(|it| it.open.contains(old.0));
        outcome.excluded_commands = engine.commands().filter(|it| waits(it.id)).count() as u32;
        let owed = DayRange::new(before.installed, exchange.last_day()).into_iter();
        let missing = owed.flat_map(|days| engine.meter_state(old).settled.gaps(days));
        outcome.days_missing = missing.map(DayRange::count).sum();
        Ok((outcome, Some(Plan { exchange, meter, carried })))
    }

    fn check_time(
        &self,
        registry: &Registry,
        caller: &Caller,
        old: MeterId,
        time: Timestamp,
    ) -> Result<()> {
        let meter = registry.meter(old);
        let site = meter.facts.now().site;
        let fitted = registry.exchange_for(old).map_or(meter.installed.start(), |it| it.time);
        refuse(if time > self.now {
            format!("{time} is still to come. Record an exchange when it is made.")
        } else if time <= fitted || meter.facts.at(time).site != site {
            format!("The old meter was not in service at this NMI before {time}.")
        } else if self.now - time > MAX_LATENESS {
            format!("{time} is more than {MAX_LATENESS} ago.")
        } else if !registry.may_at(caller.scope, Function::ExchangeMeter, site, time) {
            format!("{caller} did not have its role at this NMI at {time}.")
        } else {
            return Ok(());
        })
    }

    /// One that was registered at the site ahead of the exchange keeps its own facts and groups.
    fn new_meter(
        &self,
        registry: &Registry,
        caller: &Caller,
        request: &ExchangeRequest,
        (old, new): (MeterId, MeterId),
        time: Timestamp,
    ) -> Result<Meter> {
        let (before, known) = (registry.meter(old), registry.meters().get(new.0 as usize));
        let site = before.facts.now().site;
        let was_waiting = |it: &Meter| {
            it.facts.values().all(|facts| facts.site == site)
                && it.stage(self.now) != Stage::Removed
                && it.installed >= time.day()
                && registry.exchange_for(new).is_none()
        };
        if known.is_some_and(|it| !was_waiting(it)) {
            return refuse("The new meter's serial is in use, or has been. Check it.".into());
        }
        let like = known.unwrap_or(before).facts.now();
        let spec = Arc::new(request.spec(&like.spec, registry)?);
        for suffix in spec.suffixes() {
            suffix.check_at(registry.site(site).nmi).map_err(Invalid::new)?;
        }
        let point = match &request.point {
            Some(name) => targets::point(registry, caller, name)?,
            None => self.strangers.get(&request.new).map_or(like.point, |heard| heard.point),
        };
        let facts = MeterFacts { site, point, area: like.area, spec };
        let own = known.map(|it| Arc::clone(&it.membership)).unwrap_or_default();
        let groups = [&own.groups[..], &before.membership.groups[..]].concat();
        let membership = own.changed_to(groups, 0).map_or(own, Arc::new);
        if membership.groups.len() > Membership::MAX_GROUPS {
            return refuse(format!("It would be in over {} groups.", Membership::MAX_GROUPS));
        }
        let mut dated = known.map_or_else(|| Dated::new(facts.clone()), |it| it.facts.clone());
        dated.set(self.now, facts.clone());
        // It has no days from before, so what it is holds for all of its time.
        dated.values_mut().for_each(|it| it.spec = Arc::clone(&facts.spec));
        Ok(Meter {
            serial: request.new,
            facts: dated,
            membership,
            installed: time.day(),
            registered: known.map_or(self.now, |it| it.registered),
            removed: None,
        })
    }

    fn record_exchanges(
        &mut self,
        caller: &Caller,
        planned: &[(ExchangeOutcome, Option<Plan>)],
        terms: &ExchangeTerms,
    ) -> Result<()> {
        let plans = || planned.iter().filter_map(|(outcome, plan)| Some((outcome, plan.as_ref()?)));
        let registry = self.registry.read();
        let (mut change, mut points) = (RegistryChange::default(), BTreeSet::new());
        let (mut added, mut updated) = (MeterSet::new(), MeterSet::new());
        let mut sites = SiteDays::new();
        for (_, Plan { exchange, meter, .. }) in plans() {
            let Exchange { old, new, time, .. } = *exchange;
            sites.entry(time.day()).or_default().insert(meter.facts.now().site.0);
            let is_known = (new.0 as usize) < registry.meters().len();
            points.extend([registry.point_of(old), meter.facts.now().point]);
            points.extend(is_known.then(|| registry.point_of(new)));
            updated.insert(old.0);
            if is_known {
                updated.insert(new.0)
            } else {
                added.insert(new.0)
            };
            let removed = Meter { removed: Some(time), ..registry.meter(old).clone() };
            change.meters.extend([(old, removed), (new, meter.clone())]);
            change.exchanges.push((old, *exchange));
        }
        change.meters.sort_unstable_by_key(|(id, _)| *id);
        change.points = self.new_rosters(&registry, points);
        drop(registry);
        if !change.exchanges.is_empty() {
            self.change_registry(change, &added, &updated)?;
        }
        for (&ExchangeOutcome { old, new, nmi, time, .. }, plan) in plans() {
            // An old meter that had been removed already has had no work since.
            let point = self.registry.read().point_of(plan.exchange.old);
            self.direct(point.share(), Directive::Register(point, [plan.exchange.old.0].into()));
            // Which part of that day each meter owes is known only now.
            self.edit_book(time.day(), |book| {
                book.waiting.extend([plan.exchange.old.0, plan.exchange.new.0])
            });
            let is_lossy = !plan.carried.lost_switches.is_empty();
            let reason = terms.losing_load_control.clone().filter(|_| is_lossy);
            self.journal(caller, Change::MeterExchanged { old, new, nmi, time, reason });
        }
        self.deliver_exchanged(&sites)
    }

    fn send_carried(&mut self, plan: Plan, outcome: &mut ExchangeOutcome) {
        let reason = format!("Carried over from meter {}.", outcome.old).parse().ok();
        for ((instruction, from), shown) in
            plan.carried.instructions.into_iter().zip(&mut outcome.commands)
        {
            // A new meter can take days to join its network.
            let expires =
                instruction.ends(self.now).unwrap_or(self.now + instruction.longest_lifetime());
            let is_han = matches!(instruction, Instruction::Han(_));
            let (what, meter) = ((instruction, self.now), MeterSet::from([plan.exchange.new.0]));
            let command = self.own_command(Origin::Exchange(from), what, meter, Vec::new());
            // An override of a HAN schedule must not overtake the state that holds the schedule.
            let priority = if is_han { Priority::Normal } else { command.priority };
            // It stays its sender's to undo.
            let made = plan.carried.for_safety.iter().find(|it| Some(it.id) == from);
            let command = match made {
                Some(made) => {
                    let mut command = Command { sender: made.sender.clone(), ..command };
                    command.oversight.for_safety = true;
                    hold_for_life_support(&mut command);
                    command
                }
                None => command,
            };
            shown.0 = Some(command.id);
            let command =
                Arc::new(Command { expires, priority, reason: reason.clone(), ..command });
            self.accept(Arc::clone(&command));
            self.schedule_terminate(&command);
        }
    }

    /// Takes off their rosters the old meters that have given all, or have had their time to.
    pub(crate) fn retire_meters(&mut self) {
        let registry = self.registry.read();
        let cx = smms_engine::Context { now: self.now, registry: &registry };
        let is_over = |it: &Exchange| {
            self.now - it.recorded >= ASKED_FOR
                || self.engines[share_of(&registry, it.old)].missing(cx, it.old).next().is_none()
        };
        let asked = registry.retiring().iter().filter_map(|id| registry.exchange_of(MeterId(id)));
        let over = asked.filter(is_over).map(|it| (it.old, Exchange { asking: false, ..it }));
        let exchanges = Vec::from_iter(over);
        let points = self
            .new_rosters(&registry, exchanges.iter().map(|it| registry.point_of(it.0)).collect());
        drop(registry);
        if !exchanges.is_empty() {
            let meters = exchanges.iter().map(|(id, _)| id.0).collect();
            self.apply(RegistryChange { points, exchanges, ..RegistryChange::default() });
            self.journal(&self.itself.clone(), Change::MetersRetired(meters));
        }
    }
}

/// Whether the site will be off or on, if a disconnection for safety is carried over.
fn safety_warning(site: &SiteFacts, spec: &Spec, carried: &Carried) -> Option<String> {
    let on = "The site was disconnected for safety, and NOW HAS SUPPLY";
    Some(match carried.for_safety.first()? {
        _ if !spec.configuration().has_supply_contactor() => {
            format!("{on}, since the new meter has no contactor. Isolate it by hand.")
        }
        _ if site.life_support => {
            format!("{on}. It has life support, so its `open` is held for a second person.")
        }
        _ => "The site stays disconnected for safety: the new meter is opened.".into(),
    })
}

fn check_requests(requests: &[ExchangeRequest], terms: &ExchangeTerms) -> Result<()> {
    let most = ExchangeRequest::MAX_PER_CALL;
    if !(1..=most).contains(&requests.len()) {
        return invalid("exchanges", format!("Give 1 to {most}, not {}.", requests.len()));
    }
    if terms.losing_load_control.as_ref().is_some_and(|it| it.as_str().trim().is_empty()) {
        return invalid("reason", "Say why load control may be lost. It is kept in the audit log.");
    }
    let mut seen = BTreeSet::new();
    match requests.iter().flat_map(|it| [it.old, it.new]).find(|serial| !seen.insert(*serial)) {
        Some(serial) => invalid(
            "exchanges",
            format!(
                "Meter {serial} is named twice. Record a second exchange at a site afterwards."
            ),
        ),
        None => Ok(()),
    }
}

/// What would break the site's data streams.
fn channel_warnings(
    registry: &Registry,
    (old, new): (MeterId, MeterId),
    spec: &Spec,
) -> Vec<String> {
    let facts = registry.meter(old).facts.now();
    let ended = facts.spec.suffixes().iter().filter(|it| !spec.suffixes().contains(it));
    let mut warnings =
        Vec::from_iter(ended.map(|it| format!("The new meter has no {it}, so that stream ends.")));
    for other in present_at(registry, facts.site).filter(|id| ![old, new].contains(id)) {
        let other = registry.meter(other);
        let shared =
            other.facts.now().spec.suffixes().iter().find(|it| spec.suffixes().contains(it));
        warnings.extend(shared.map(|suffix| {
            format!(
                "Meter {} has {suffix} too. NEM12 leaves out a day that both hold.",
                other.serial
            )
        }));
    }
    warnings
}
