//! Who is off: by their last gasp, by their silence, or by a command (7.11).

use smms_headend::OutageFilter;

use crate::scene::{OutageKind::*, *};

fn outages(scene: &Scene) -> Outages {
    scene
        .headend()
        .unwrap()
        .outages(scene.admin(), &Selection::default(), OutageFilter::default(), PageRequest::FIRST)
        .unwrap()
}

fn listed(scene: &Scene) -> Vec<(Serial, OutageKind)> {
    outages(scene).page.items.into_iter().map(|it| (it.place.serial, it.kind)).collect()
}

#[test]
fn sites_are_listed_as_reported_off_silent_or_disconnected_until_they_are_back() {
    let mut scene = Scene::with_meters(4);
    scene.tell(2, supply(Open));
    scene.cause(0, Stimulus::SupplyLost);
    // Its last gasp is lost, and is not sent again.
    scene.silence([1], true);
    scene.cause(1, Stimulus::SupplyLost);
    scene.wait(seconds(5));
    scene.silence([1], false);
    scene.wait(minutes(5));
    assert_eq!(listed(&scene), [(serial(0), ReportedOff), (serial(2), Disconnected)]);

    scene.send(ask(Instruction::Check, group("hot")).expires_in(minutes(6)));
    scene.wait(minutes(7));
    scene.crash_for(Crash::AfterCommit, seconds(1));
    assert_eq!(
        listed(&scene),
        [(serial(0), ReportedOff), (serial(1), Silent), (serial(2), Disconnected)]
    );
    let Outages { points, groups, .. } = outages(&scene);
    assert_eq!([&points[0], &groups[0]].map(|it| (it.meters, it.counts)), [(4, [1, 1, 1]); 2]);

    (0..2).for_each(|meter| scene.cause(meter, Stimulus::SupplyRestored));
    scene.wait(seconds(10));
    assert_eq!(listed(&scene), [(serial(2), Disconnected)]);
    assert_eq!(scene.marks(Level::PowerRestore), [(Mark::Met, 2)]);
    assert_eq!(scene.marks(Level::EventReport), []);
}

#[test]
fn a_late_report_of_a_restoration_does_not_hide_the_next_outage() {
    let mut scene = Scene::with_meters(1);
    scene.link_down();
    for stimulus in [Stimulus::SupplyLost, Stimulus::SupplyRestored, Stimulus::SupplyLost] {
        scene.cause(0, stimulus);
        scene.wait(seconds(20));
    }
    scene.link_up();
    scene.wait(seconds(5));
    assert_eq!(listed(&scene), [(serial(0), ReportedOff)]);
}

#[test]
fn life_support_is_counted_whichever_page_it_is_on_and_can_be_listed_alone() {
    let mut scene = Scene::with_meters(3).with(3..5, "life_support=yes");
    (0..4).for_each(|meter| scene.cause(meter, Stimulus::SupplyLost));
    scene.wait(minutes(1));
    let list = |life_support, start| {
        let (filter, page) =
            (OutageFilter { kind: None, life_support }, PageRequest { size: 1, start });
        scene
            .headend()
            .unwrap()
            .outages(scene.admin(), &Selection::default(), filter, page)
            .unwrap()
    };
    let first = list(false, None);
    assert!(!first.page.items[0].place.life_support);
    assert_eq!([first.totals, first.life_support].map(|it| it.unwrap().0), [[4, 0, 0], [1, 0, 0]]);
    assert_eq!(list(false, first.page.next).totals, None);
    let alone = list(true, None);
    assert_eq!((alone.page.items[0].place.serial, alone.totals), (serial(3), first.life_support));
}
