//! NMIs' roles by the day, their life cycle, and life support through embedded networks.

use smms_headend::{FleetFile, SiteFilter};

use crate::scene::*;

const ROLES: &str = "groups=hot,tni=VBTS,frmp=OLD,lnsp=NET,mp=FIT,mc=CO,installed=2026-02-20";

fn fleet(count: u32) -> Scene {
    Scene::on(network("")).with(0..count, ROLES)
}

pub(crate) fn party(participant: &str, role: Role) -> Caller {
    let party = Party { participant: participant.parse().unwrap(), role };
    Caller::person("kim".parse().unwrap(), Scope::Party(party))
}

fn from(day: Day, edit: SiteEdit) -> SiteChange {
    SiteChange { edit, first_day: Some(day), ..SiteChange::default() }
}

fn to_retailer(name: &str, day: Day) -> SiteChange {
    from(day, SiteEdit::role(Role::Frmp, name.parse().unwrap()))
}

fn to_status(status: NmiStatus) -> SiteChange {
    from(today(), SiteEdit { status: Some(status), ..SiteEdit::default() })
}

fn to_parent(parent: Option<u32>) -> SiteChange {
    let edit = SiteEdit { parent: Some(parent.map(nmi)), ..SiteEdit::default() };
    SiteChange { edit, correction: true, ..SiteChange::default() }
}

fn to_tni(tni: &str, day: Day) -> SiteChange {
    from(day, SiteEdit { tni: Some(tni.parse().ok()), ..SiteEdit::default() })
}

fn extinction(cause: Extinction, day: Day) -> SiteChange {
    let (status, extinction) = (Some(NmiStatus::Extinct), Some(cause));
    let edit = SiteEdit { status, extinction, ..SiteEdit::default() };
    SiteChange { remove_meters: true, ..from(day, edit) }
}

impl Scene {
    fn try_change(
        &mut self,
        caller: &Caller,
        sites: &[u32],
        change: &SiteChange,
    ) -> Result<SiteOutcome, String> {
        let nmis = Vec::from_iter(sites.iter().copied().map(nmi));
        let outcome = self.call(|headend, _| headend.update_sites(caller, &nmis, change, false));
        self.commit().unwrap();
        outcome.map_err(|error| error.to_string())
    }

    fn change(&mut self, sites: &[u32], change: SiteChange) -> SiteOutcome {
        self.try_change(&self.admin().clone(), sites, &change).unwrap()
    }

    fn assert_refuses(&mut self, sites: &[u32], change: SiteChange, words: &str) {
        let refusal = self.try_change(&self.admin().clone(), sites, &change).unwrap_err();
        assert!(refusal.contains(words), "{refusal}");
    }

    fn try_import(&mut self, file: &str) -> Result<ImportSummary, String> {
        let file = FleetFile::read(file.as_bytes()).map_err(|bad| bad.to_string())?;
        let summary = self.call(|headend, admin| headend.import(admin, file, false));
        self.commit().unwrap();
        summary.map_err(|error| error.to_string())
    }

    pub(crate) fn on_day(&self, site: u32, day: Day) -> SiteOnDay {
        self.headend().unwrap().site_on(self.admin(), nmi(site), day).unwrap()
    }

    fn facts(&self, site: u32) -> SiteFacts {
        SiteFacts::clone(&self.on_day(site, self.now().day()).facts)
    }

    fn retailer_on(&self, site: u32, day: Day) -> String {
        self.on_day(site, day).facts.roles.frmp.unwrap().to_string()
    }

    pub(crate) fn flag(&mut self, site: u32) -> SiteOutcome {
        self.act(|headend, admin| headend.flag_life_support(admin, &[nmi(site)]))
    }

    fn unflag(&mut self, site: u32) -> SiteOutcome {
        let reason = "The customer moved out.".parse().ok();
        self.act(|headend, admin| headend.clear_life_support(admin, &[nmi(site)], reason))
    }

    fn planned(&self) -> Vec<PlannedView> {
        let page = self.headend().unwrap().planned_changes(self.admin(), None, PageRequest::FIRST);
        page.unwrap().items
    }

    pub(crate) fn send_as(&mut self, caller: &Caller, ask: Ask) -> CommandId {
        match self.act(|headend, _| headend.submit(caller, &ask.0)) {
            smms_headend::Accepted::New(view) => view.command.id,
            smms_headend::Accepted::Repeat(id) => id,
        }
    }

    pub(crate) fn ends(&self, id: CommandId) -> Vec<Option<End>> {
        self.deliveries(id).iter().map(|it| it.end).collect()
    }

    fn fleet_file(&self) -> String {
        let queries = self.queries();
        String::from_utf8(queries.fleet_file(self.admin()).flatten().collect()).unwrap()
    }
}

pub(crate) const fn excluded(why: Exclusion) -> Option<End> {
    Some(End::Excluded(why))
}

#[test]
fn a_retrospective_transfer_moves_those_days_data_to_the_new_retailer() {
    let mut scene = fleet(1);
    scene.wait(minutes(5));
    scene.change(&[0], to_retailer("NEW", today() - 2));
    let days_of = |retailer| {
        let (caller, days) = (party(retailer, Role::Frmp), DayRange::new(today() - 4, today()));
        let page = scene.queries().days(&caller, nmi(0), days.unwrap(), PageRequest::FIRST);
        Vec::from_iter(page.unwrap().items.iter().map(|it| it.data.day))
    };
    assert_eq!(days_of("OLD"), [today() - 4, today() - 3]);
    assert_eq!(days_of("NEW"), [today() - 2, today() - 1]);
}

#[test]
fn a_past_period_can_be_given_to_another_retailer_and_a_later_transfer_stands() {
    let mut scene = fleet(1);
    scene.change(&[0], to_retailer("NEW", today() - 2));
    let between = SiteChange { last_day: Some(today() - 4), ..to_retailer("MID", today() - 5) };
    let unknown = "MID is the frmp of no meter yet. Check the id.";
    assert_eq!(scene.change(&[0], between).warnings, [unknown]);
    let held = [6, 5, 4, 3, 2].map(|ago| scene.retailer_on(0, today() - ago));
    assert_eq!(held, ["OLD", "MID", "MID", "OLD", "NEW"]);
    let warnings = scene.change(&[0], to_retailer("LAST", today() - 3)).warnings;
    assert!(warnings[0].starts_with("NEW became the frmp of NMI 6102000000 on 2026-03-02"));
}

#[test]
fn a_retrospective_transfer_leaves_the_levels_counts_whole() {
    let mut scene = fleet(2);
    scene.silence([0], true);
    scene.wait_until(today().end() + minutes(10));
    scene.change(&[0], from(today(), SiteEdit::role(Role::Lnsp, "OTHER".parse().unwrap())));
    scene.silence([0], false);
    scene.wait(minutes(30));
    let counted = |lnsp| marks(&scene.level_of(Level::RoutineRead, Some(lnsp)).thresholds[0]);
    assert_eq!((counted("NET"), counted("OTHER")), (vec![(Mark::Met, 2)], vec![]));
}

#[test]
fn a_command_counts_for_the_network_that_was_on_record_when_it_was_accepted() {
    let mut scene = fleet(2);
    scene.silence([0], true);
    let close = scene.tell(0, supply(Close));
    let level = scene.view(close).command.level().unwrap();
    scene.change(&[0], from(today(), SiteEdit::role(Role::Lnsp, "OTHER".parse().unwrap())));
    scene.silence([0], false);
    scene.settle();
    let counted = |lnsp| scene.level_of(level, Some(lnsp)).thresholds[0].counts.total();
    assert_eq!(["NET", "OTHER"].map(counted), [1, 0]);
}

#[test]
fn a_future_transfer_comes_before_anything_due_at_its_midnight_also_after_a_power_cut() {
    for down in [Span::ZERO, Span::hours(12) + minutes(10)] {
        let mut scene = fleet(2);
        let old = party("OLD", Role::Frmp);
        let open = scene.send_as(&old, ask(supply(Open), meters(0..2)).at(today().end()));
        assert!(scene.change(&[0], to_retailer("NEW", today() + 1)).planned.is_some());
        assert_eq!(scene.retailer_on(0, today()), "OLD");
        scene.crash_for(Crash::BeforeCommit, down);
        scene.wait_until(today().end() + minutes(20));
        assert_eq!(scene.ends(open), [excluded(Exclusion::NotEntitled), Some(End::Done)]);
        assert_eq!(scene.heard(0), []);
        assert_eq!([0, 1].map(|days| scene.retailer_on(0, today() + days)), ["OLD", "NEW"]);
        assert_eq!(scene.planned(), []);
    }
}

#[test]
fn a_future_transfer_can_be_cancelled_at_some_of_its_nmis() {
    let mut scene = fleet(2);
    let id = scene.change(&[0, 1], to_retailer("NEW", today() + 1)).planned.unwrap();
    let old = party("OLD", Role::Frmp);
    let seen = scene.headend().unwrap().planned_changes(&old, None, PageRequest::FIRST);
    assert_eq!(seen.unwrap().items, []);
    scene.act(|headend, admin| headend.cancel_planned(admin, id, &[nmi(0)]));
    scene.crash_for(Crash::BeforeCommit, minutes(1));
    assert_eq!(scene.planned()[0].nmis, [nmi(1)]);
    scene.wait_until(today().end());
    assert_eq!([0, 1].map(|site| scene.retailer_on(site, today() + 1)), ["OLD", "NEW"]);
}

#[test]
fn a_change_that_is_no_longer_allowed_on_its_day_stays_listed_and_stops_no_other_nmi() {
    let mut scene = fleet(2);
    scene.change(&[0, 1], extinction(Extinction::Abolished, today() + 1));
    scene.flag(0);
    scene.wait_until(today().end() + minutes(1));
    assert_eq!([0, 1].map(|it| scene.facts(it).status), [NmiStatus::Active, NmiStatus::Extinct]);
    let left = scene.planned().remove(0);
    assert_eq!(left.nmis, [nmi(0)]);
    assert!(left.planned.refusal.unwrap().contains("has life support"));
}

#[test]
fn only_aemo_moves_a_role_and_only_the_sites_network_changes_its_status() {
    let mut scene = fleet(1);
    let (transfer, off) = (to_retailer("NEW", today()), to_status(NmiStatus::DeEnergised));
    let mut allowed = |name, role, it| scene.try_change(&party(name, role), &[0], it).is_ok();
    assert!(!allowed("OLD", Role::Frmp, &transfer) && !allowed("NET", Role::Lnsp, &transfer));
    assert!(!allowed("OLD", Role::Frmp, &off) && !allowed("OTHER", Role::Lnsp, &off));
    assert!(allowed("NET", Role::Lnsp, &off) && allowed("NEMMCO", Role::Aemo, &transfer));
}

#[test]
fn a_retailer_sees_the_site_only_on_its_own_days() {
    let mut scene = fleet(1);
    scene.change(&[0], to_retailer("NEW", today() - 1));
    let sees = |name, ago| {
        scene.headend().unwrap().site_on(&party(name, Role::Frmp), nmi(0), today() - ago).is_ok()
    };
    assert_eq!(
        [sees("OLD", 2), sees("OLD", 1), sees("NEW", 2), sees("NEW", 1)],
        [true, false, false, true]
    );
}

#[test]
fn a_flag_stops_what_is_queued_withdraws_a_limit_and_warns_of_a_supply_that_is_off() {
    let mut scene = fleet(2);
    scene.tell(0, limit(5000, 120));
    scene.tell(1, supply(Open));
    scene.wait(minutes(1));
    assert_eq!(scene.limit_at(0), Some(5000));
    let later = scene.send(ask(supply(Open), meters([0])).at(scene.now() + minutes(5)));
    let retailer = party("OLD", Role::Frmp);
    let flagged = scene.act(|it, _| it.flag_life_support(&retailer, &[nmi(0), nmi(1)]));
    scene.wait(minutes(10));
    assert_eq!(scene.ends(later), [excluded(Exclusion::LifeSupport)]);
    assert_eq!((scene.limit_at(0), scene.supply(0)), (None, SupplyState::Closed));
    assert_eq!(flagged.warning_count, 1);
    assert!(flagged.warnings[0].starts_with("The supply at NMI 6102000001 is off"));
}

#[test]
fn only_the_operator_clears_a_flag_and_only_with_a_reason() {
    let mut scene = fleet(1);
    let provider = party("FIT", Role::Mp);
    assert!(scene.call(|headend, _| headend.flag_life_support(&provider, &[nmi(0)])).is_err());
    scene.flag(0);
    for (caller, reason) in [(party("CO", Role::Mc), "Why not."), (scene.admin().clone(), " ")] {
        let reason = reason.parse().ok();
        assert!(scene.call(|it, _| it.clear_life_support(&caller, &[nmi(0)], reason)).is_err());
    }
    assert!(scene.facts(0).life_support);
    scene.unflag(0);
    assert!(!scene.facts(0).life_support);
}

#[test]
fn a_parent_is_a_life_support_site_while_any_site_below_it_is() {
    let mut scene = fleet(4);
    scene.change(&[1], to_parent(Some(0)));
    scene.change(&[2], to_parent(Some(1)));
    let open = scene.send(ask(supply(Open), meters([0])).at(scene.now() + minutes(5)));
    scene.flag(2);
    scene.crash_for(Crash::BeforeCommit, minutes(1));
    scene.wait(minutes(10));
    scene.send(ask(limit(5000, 60), group("hot")));
    scene.wait(minutes(10));
    assert_eq!(scene.ends(open), [excluded(Exclusion::LifeSupport)]);
    assert_eq!([0, 1, 2, 3].map(|it| scene.limit_at(it)), [None, None, None, Some(5000)]);

    scene.import([0], "life_support=no");
    assert!(scene.unflag(0).warnings[0].contains("stays protected"));
    let escape = scene.try_change(&party("NET", Role::Lnsp), &[1], &to_parent(None));
    assert!(escape.unwrap_err().contains("would lose its life-support protection"));
    scene.change(&[2], to_parent(Some(3)));
    assert_eq!([0, 1, 2, 3].map(|it| scene.facts(it).life_support), [false, false, true, true]);
    scene.unflag(2);
    assert!(!scene.facts(3).life_support);
}

#[test]
fn an_embedded_network_has_no_cycle_and_no_extinct_or_unknown_parent() {
    let mut scene = fleet(3);
    let joins = SiteChange { correction: false, ..to_parent(Some(0)) };
    scene.assert_refuses(&[1], joins, "gets a new NMI");
    scene.change(&[1], to_parent(Some(0)));
    let leaves = SiteChange { correction: false, ..to_parent(None) };
    scene.assert_refuses(&[1], leaves, "gets a new NMI");
    scene.assert_refuses(&[0], to_parent(Some(0)), "supplied through itself");
    scene.assert_refuses(&[0], to_parent(Some(1)), "supplied through itself");
    scene.assert_refuses(&[2], to_parent(Some(9)), "is not registered");
    scene.assert_refuses(&[0], extinction(Extinction::Abolished, today()), "is the parent of");
    scene.change(&[0, 1], extinction(Extinction::Abolished, today()));
    scene.assert_refuses(&[2], to_parent(Some(0)), "is extinct");
}

#[test]
fn children_follow_their_parents_tni_to_a_stand_alone_system_but_for_a_generator() {
    let mut scene = fleet(3);
    scene.change(&[1, 2], to_parent(Some(0)));
    scene.assert_refuses(&[1], to_tni("VXYZ", today()), "Only a registered generator");
    let mut own_node = to_tni("VXYZ", today());
    own_node.edit.classification = Some(Some(Classification::DistributionGenerator));
    scene.change(&[2], own_node);
    let soon = scene.change(&[0], to_tni("JAB1", today() + 1));
    assert!(soon.warnings[0].contains("5 business days"), "{soon:?}");
    scene.wait_until(today().end());
    assert_eq!(
        [0, 1, 2].map(|it| scene.facts(it).tni.unwrap().to_string()),
        ["JAB1", "JAB1", "VXYZ"]
    );
    assert_eq!(scene.on_day(1, today()).facts.tni.unwrap().as_str(), "VBTS");
    assert_eq!(scene.change(&[0], to_tni("VBTS", today() + 8)).warnings, [""; 0]);
}

#[test]
fn a_stand_alone_generator_that_loses_its_last_customer_is_pointed_out() {
    let mut scene = fleet(0).with([0], "tni=JAB1,classification=NREG").with([1, 2], "tni=JAB1");
    assert_eq!(scene.change(&[1], to_tni("VBTS", today() + 7)).warnings, [""; 0]);
    scene.wait_until((today() + 7).start());
    let warnings = scene.change(&[2], to_tni("VBTS", today() + 14)).warnings;
    assert!(warnings[0].contains("its generator, NMI 6102000000, is active"), "{warnings:?}");
}

#[test]
fn a_status_changes_only_as_the_life_cycle_allows() {
    let mut scene = fleet(1);
    scene.act(|headend, admin| headend.create_sites(admin, &[nmi(1)], &SiteEdit::default(), false));
    let filter = SiteFilter { status: Some(NmiStatus::Greenfield), ..SiteFilter::default() };
    let listed = scene.headend().unwrap().sites(scene.admin(), filter, PageRequest::FIRST).unwrap();
    assert_eq!(
        Vec::from_iter(listed.items.iter().map(|it| (it.nmi, it.meters.len()))),
        [(nmi(1), 0)]
    );
    scene.change(&[1], SiteChange { correction: false, ..to_parent(Some(0)) });
    scene.change(&[1], to_status(NmiStatus::OffMarket));
    scene.assert_refuses(&[1], to_status(NmiStatus::Greenfield), "never energised");
    scene.assert_refuses(&[0, 1], to_status(NmiStatus::OffMarket), "only a child");
    scene.assert_refuses(&[1], to_status(NmiStatus::Extinct), "Say why");
    scene.assert_refuses(&[1], extinction(Extinction::BecameChild, today()), "is a child already");
    scene.change(&[1], extinction(Extinction::LeftEmbeddedNetwork, today()));
    scene.assert_refuses(
        &[0],
        extinction(Extinction::LeftEmbeddedNetwork, today()),
        "has no parent",
    );
}

#[test]
fn an_extinct_nmi_keeps_its_data_and_takes_no_meter_command_or_new_life() {
    let mut scene = fleet(1);
    scene.wait(minutes(5));
    let waiting = scene.send(ask(Instruction::Check, meters([0])).at(scene.now() + minutes(5)));
    let abolish = extinction(Extinction::Abolished, today());
    let keeps_meter = SiteChange { remove_meters: false, ..abolish.clone() };
    scene.assert_refuses(&[0], keeps_meter, "still has meter M0");
    assert_eq!(scene.change(&[0], abolish).removed_meters, 1);
    let at_nmi = Target { nmis: vec![nmi(0)], ..Target::default() };
    for command in [waiting, scene.send(ask(supply(Close), at_nmi))] {
        assert_eq!(scene.ends(command), [excluded(Exclusion::Extinct)]);
    }
    assert_eq!(scene.days(nmi(0)).len(), 12);
    assert!(
        scene.try_import("nmi,serial\n6102000000,M9\n").unwrap_err().contains("takes no meter")
    );
    let revival = "nmi,serial,nmi_status\n6102000000,M9,active\n";
    assert!(scene.try_import(revival).unwrap_err().contains("never used again"));
    let corrected = SiteChange { correction: true, ..to_status(NmiStatus::Active) };
    scene.assert_refuses(&[0], corrected, "never used again");
    scene.assert_refuses(&[0], to_retailer("NEW", today()), "never used again");
    let again =
        scene.call(|it, admin| it.create_sites(admin, &[nmi(0)], &SiteEdit::default(), false));
    assert!(again.unwrap_err().to_string().contains("is extinct"));
    let status = |day| scene.on_day(0, day).facts.status;
    assert_eq!([status(today() - 1), status(today())], [NmiStatus::Active, NmiStatus::Extinct]);
}

#[test]
fn a_builders_temporary_supply_gives_its_nmi_to_the_permanent_one_once() {
    let mut scene = fleet(0).with([0], "builders_supply=yes,tni=VBTS,installed=2026-02-20");
    scene.change(&[0], extinction(Extinction::Abolished, today() - 1));
    let mut reuse = to_status(NmiStatus::Active);
    scene.assert_refuses(&[0], reuse.clone(), "smms site reuse");
    reuse.edit.builders_supply = Some(false);
    let mut elsewhere = reuse.clone();
    elsewhere.edit.tni = Some("VXYZ".parse().ok());
    scene.assert_refuses(&[0], elsewhere, "the same TNI and parent");
    scene.change(&[0], reuse.clone());
    scene.try_import("nmi,serial\n6102000000,M9\n").unwrap();
    let again = from(today(), SiteEdit { builders_supply: Some(true), ..SiteEdit::default() });
    scene.assert_refuses(&[0], again, "in use as a permanent supply");
    scene.change(&[0], extinction(Extinction::Abolished, today()));
    scene.assert_refuses(&[0], reuse, "never used again");
}

#[test]
fn a_tni_and_a_classification_must_suit_their_nmi() {
    let mut scene = fleet(0);
    let mut import = |row| scene.try_import(&format!("nmi,serial,tni,classification\n{row}\n"));
    assert!(import("2500010101,M1,VBTS,").unwrap_err().contains("start with D"));
    assert_eq!(import("2500010101,M1,DAAA,small").unwrap().warnings, [""; 0]);
    assert!(import("VAAAW00001,M2,VBTS,SMALL").unwrap_err().contains("wholesale"));
    assert!(import("6102000003,M3,VBTS,NCONUML").unwrap_err().contains("takes no meter"));
    assert!(import("6102000003,M3,QBTS,LARGE").unwrap().warnings[0].contains("is in QLD"));
    assert!(import("7102000004,M4,VBTS,SMALL").unwrap().warnings[0].contains("has no parent"));
    let child = scene.try_import("nmi,serial,parent_nmi\n6102000005,M5,6102000003\n").unwrap();
    assert!(child.warnings[0].contains("from a network's block"));
}

#[test]
fn an_export_of_the_life_cycle_imports_unchanged_and_makes_the_same_fleet_elsewhere() {
    let mut scene = fleet(1);
    assert!(scene.fleet_file().lines().next().unwrap().ends_with(",mc,installed"));
    let file = "nmi,serial,life_support,tni,NMI Status,extinction,Parent NMI,builders_supply\n\
        6102000003,M3,yes,,A,,6102000002,\n\
        6102000002,,,VBTS,active,,,\n\
        6102000004,,,,G,,,yes\n\
        6102000005,,,,X,relocated,,\n";
    assert_eq!(scene.try_import(file).unwrap().added, 4);
    assert_eq!(scene.try_import(file).unwrap().unchanged, 4);
    assert_eq!(scene.facts(3).tni, scene.facts(2).tni);
    assert!(scene.facts(2).for_child);
    let export = scene.fleet_file();
    assert_eq!(scene.try_import(&export).unwrap().unchanged, 5);
    let mut other = fleet(0);
    other.try_import(&export).unwrap();
    assert_eq!(other.fleet_file(), export);
    assert!([0, 2, 3, 4, 5].iter().all(|it| other.facts(*it) == scene.facts(*it)));
    let lost_serial = "nmi,serial,suffixes,nmi_status\n6102000007,,E1,active\n";
    assert!(scene.try_import(lost_serial).unwrap_err().contains("Serial is empty"));
}

#[test]
fn a_flood_of_changes_cannot_run_the_head_end_s_time_ahead() {
    let mut scene = fleet(1);
    let (start, change) = (scene.now(), to_retailer("NEXT", today()));
    let refused = scene.call(|headend, admin| {
        (0..5000).try_for_each(|_| headend.flag_life_support(admin, &[nmi(0)]).map(drop))?;
        Ok((0..5000)
            .filter(|_| headend.update_sites(admin, &[nmi(0)], &change, true).is_err())
            .count())
    });
    assert!(refused.unwrap() >= 3000);
    assert!(scene.headend().unwrap().now() <= start + seconds(2));
}

#[test]
fn a_transfer_shows_the_new_retailer_none_of_the_old_one_s_commands_and_nobody_what_is_planned() {
    let mut scene = Scene::on(network("")).with([0], "frmp=OLD,mc=COORD");
    let id = scene.send_as(&party("OLD", Role::Frmp), ask(supply(Open), meters([0])));
    scene.change(&[0], to_retailer("NEXT", today()));
    assert!(scene.queries().command(&party("NEXT", Role::Frmp), id).is_err());

    scene.change(&[0], to_retailer("THIRD", today() + 7));
    let all = audit::AuditFilter::default();
    let seen = scene.queries().audit_entries(&party("COORD", Role::Mc), &all, PageRequest::FIRST);
    let seen = format!("{:?}", seen.unwrap().items);
    assert!(seen.contains("NEXT") && !seen.contains("THIRD"), "{seen}");
}
