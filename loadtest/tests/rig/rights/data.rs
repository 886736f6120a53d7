//! Data and figures are limited to the caller's sites and dates.

use smms_headend::{EventFilter, ExportRequest, Format, MeterFilter};
use smms_model::SwitchAction::Off;

use super::*;

/// RED has site 0 until noon of the second day, and BLUE from then on. Three days are read.
fn transferred() -> Scene {
    let mut scene = market();
    scene.cause(0, Stimulus::TerminalCoverOpened);
    scene.wait(Span::days(1));
    scene.import([0], "frmp=BLUE");
    scene.wait(minutes(1));
    scene.cause(0, Stimulus::ReversePolarity);
    scene.wait(Span::days(2));
    scene
}

fn all_days() -> DayRange {
    DayRange::new(today(), today() + 9).unwrap()
}

/// Counted from the first day, a page at a time.
fn days(scene: &Scene, who: &str, site: u32) -> Vec<i32> {
    let page = |start| {
        scene.queries().days(&of(who), nmi(site), all_days(), PageRequest { size: 1, start })
    };
    let pages =
        std::iter::successors(Some(page(None).unwrap()), |last| page(Some(last.next?)).ok());
    pages.flat_map(|it| it.items).map(|it| it.data.day.number() - today().number()).collect()
}

fn export(scene: &Scene, who: &str) -> String {
    let (from, to) = ("A".parse().unwrap(), "B".parse().unwrap());
    let request = ExportRequest {
        days: all_days(),
        nmis: Vec::new(),
        format: Format::Nem12,
        from,
        to,
        resolution: Default::default(),
        as_of: None,
    };
    let mut file = Vec::new();
    let summary = scene.queries().export(&of(who), &request, scene.now(), &mut file, &|| false);
    assert_eq!(summary.unwrap().left_out_count, 0, "another's days are not missing");
    let file = String::from_utf8(file).unwrap();
    let key = |line: &str| {
        Some(line.strip_prefix("200,").or(line.strip_prefix("300,"))?.split(',').next()?.to_owned())
    };
    Vec::from_iter(file.lines().filter_map(key)).join(" ")
}

#[test]
fn a_day_belongs_to_whoever_held_the_role_at_its_last_moment() {
    let scene = transferred();
    assert_eq!(["RED", "BLUE"].map(|who| days(&scene, who, 0)), [vec![0], vec![1, 2]]);
    assert_eq!(["NORTH", "AEMO"].map(|who| days(&scene, who, 0)), [[0, 1, 2]; 2]);
    not_found(scene.queries().days(&of("SOUTH"), nmi(0), all_days(), PageRequest::FIRST));
    assert_eq!(export(&scene, "RED"), "6102000000 20260304 6102000001 20260304 20260305 20260306");
    assert!(export(&scene, "BLUE").starts_with("6102000000 20260305 20260306 6102000002 "));
}

#[test]
fn a_grant_of_data_reaches_its_own_period_while_it_lasts() {
    let mut scene = transferred();
    let (from, until) = ((today() + 1).start(), scene.now() + minutes(10));
    let effect = Effect::Grant { to: "AGG".parse().unwrap(), from, until };
    rule(&mut scene, "MC1", (Function::EnergyData, effect), &[1]).unwrap();
    assert_eq!(export(&scene, "AGG"), "6102000001 20260305 20260306");
    scene.wait_until(until);
    assert_eq!(export(&scene, "AGG"), "");
}

#[test]
fn an_event_belongs_to_whoever_held_the_role_at_its_time() {
    let scene = transferred();
    let kinds = |who: &str, meters: Selection| {
        let filter = EventFilter { meters, alarms: true, ..EventFilter::default() };
        let page = scene.queries().events(&of(who), &filter, PageRequest { size: 1, start: None });
        let (page, cursor) = (page.unwrap(), EventCursor::Since(today().start()));
        let followed = scene.queries().follow_events(&of(who), &filter, cursor).unwrap().events;
        assert_eq!(page.next.is_some(), followed.len() > 1, "only its own make a further page");
        Vec::from_iter(followed.iter().map(|it| it.event.occurrence.kind().word()))
    };
    let by_nmi = Selection { nmi: Some(nmi(0)), ..Selection::default() };
    let by_serial = Selection { serial: Some(serial(0)), ..Selection::default() };
    for meters in [Selection::default(), by_nmi, by_serial] {
        assert_eq!(kinds("RED", meters.clone()), ["cover-opened"]);
        assert_eq!(kinds("BLUE", meters.clone()), ["reverse-polarity"]);
        assert_eq!(kinds("NORTH", meters), ["cover-opened", "reverse-polarity"]);
    }
    assert_eq!(kinds("SOUTH", Selection::default()), [""; 0]);
}

#[test]
fn the_old_retailer_sees_the_site_as_it_left_it_and_neither_learns_of_the_other() {
    let mut scene = market().with([0], "tni=VBTS");
    scene.import([0], "frmp=BLUE");
    scene.remove(0);
    scene.import([7], &format!("nmi={},life_support=yes", nmi(0)));
    scene.settle();
    let headend = scene.headend().unwrap();
    let [old, new] = ["RED", "BLUE"].map(|who| headend.site(&of(who), nmi(0)).unwrap());
    let told = |site: &SiteView| Vec::from_iter(site.history.iter().map(|change| change.fact));
    assert_eq!([told(&old), told(&new)], [vec!["tni"], vec!["serial", "life_support"]]);
    assert!(!format!("{old:?}").contains("BLUE") && !format!("{new:?}").contains("RED"));
    let [meter] = &old.meters[..] else { panic!("{old:?}") };
    assert_eq!(
        (meter.meter.serial, meter.stage, meter.state.contact),
        (serial(0), Stage::Operational, None)
    );
    assert!(!old.facts.life_support && old.role_ended.is_some() && new.role_ended.is_none());

    let selection = |meter| Selection { serial: Some(serial(meter)), ..Selection::default() };
    not_found(headend.settings(&of("RED"), &selection(7), false, PageRequest::FIRST));
    assert_denied(
        headend.settings(&of("RED"), &selection(0), false, PageRequest::FIRST),
        "no longer",
    );
    assert_denied(headend.findings(&of("RED"), nmi(0)), "no longer");
}

#[test]
fn the_new_retailer_sees_no_meter_or_finding_from_before_its_time() {
    let mut scene = market().with([7], &format!("nmi={}", nmi(0)));
    scene.remove(7);
    let status = ask(to_esi(HanInstruction::ReadStatus), meters([0]));
    let id = send_as(&mut scene, "RED", status).unwrap();
    scene.settle();
    scene.import([0], "frmp=BLUE");
    let finds = |who| scene.queries().finding(&of(who), id, MeterId(0)).unwrap().is_some();
    assert_eq!(["BLUE", "NORTH"].map(finds), [false, true]);
    let removed = MeterFilter { stage: Some(Stage::Removed), ..MeterFilter::default() };
    let counts = |who| {
        let headend = scene.headend().unwrap();
        let listed = headend.meters(&of(who), &removed, PageRequest::FIRST).unwrap();
        (headend.site(&of(who), nmi(0)).unwrap().meters.len(), listed.items.len())
    };
    assert_eq!(["BLUE", "NORTH"].map(counts), [(1, 0), (2, 1)]);
}

#[test]
fn levels_count_only_the_caller_s_sites_in_its_time() {
    let mut scene = transferred();
    let shed = scene.send(ask(force(Off), group("hot")));
    scene.wait(minutes(30));
    let level = |who, level| {
        let report = scene.headend().unwrap().levels(&of(who), Some(today()), None, None).unwrap();
        report.levels.into_iter().find(|it| it.level == level).unwrap()
    };
    let read = |who| level(who, Level::RoutineRead).thresholds[0].counts.total();
    assert_eq!(["RED", "BLUE", "NORTH", "AEMO", "MDP9"].map(read), [4, 8, 6, 12, 0]);
    let commands = |who| {
        let commands = level(who, Level::GroupOverride).commands.into_iter();
        Vec::from_iter(commands.map(|(id, results)| (id, results[0].counts.total())))
    };
    assert_eq!(["NORTH", "RED"].map(commands), [vec![(shed, 2)], vec![]]);
}

#[test]
fn lists_and_counts_hold_only_the_caller_s_meters() {
    let mut scene = market().with([3], "collection_point=far");
    [1, 2, 3].into_iter().for_each(|meter| scene.cause(meter, Stimulus::SupplyLost));
    scene.wait(minutes(1));
    scene.send(ask(supply(Close), group("hot")));
    scene.wait(minutes(15));
    let (headend, red, all) = (scene.headend().unwrap(), &of("RED"), &Selection::default());
    let two = PageRequest { size: 2, start: None };

    let meters = headend.meters(red, &MeterFilter::default(), two).unwrap();
    let settings = headend.settings(red, all, false, two).unwrap();
    assert_eq!(
        [(meters.items.len(), meters.next), (settings.items.len(), settings.next)],
        [(2, None); 2]
    );
    let Outages { page, points, groups, .. } =
        headend.outages(red, all, Default::default(), two).unwrap();
    let counts = Vec::from_iter(points.iter().chain(&groups).map(|it| (it.meters, it.counts[0])));
    assert_eq!((page.items.len(), page.next, counts), (1, None, vec![(2, 1); 2]));
    let alarms = headend.alarms(red, all, two).unwrap().items;
    assert_eq!(Vec::from_iter(alarms.iter().map(|it| it.place.serial)), [serial(1)]);
    let points = headend.points(red, PageRequest { size: 1, start: None }).unwrap();
    assert_eq!((points.items[0].meters, points.items.len(), points.next), (2, 1, None));
    let overview = headend.overview(red).unwrap();
    assert_eq!((overview.meters, overview.points, overview.open_deliveries), (2, 1, 0));
    let far = Selection { point: Some("far".parse().unwrap()), ..Selection::default() };
    assert_eq!(
        not_found(headend.outages(red, &far, Default::default(), two)),
        "There is no collection point far."
    );
    let file = String::from_utf8(scene.queries().fleet_file(red).flatten().collect()).unwrap();
    assert_eq!(
        Vec::from_iter(file.lines().skip(1).map(|line| &line[..10])),
        ["6102000000", "6102000001"]
    );
}
