//! Whose days go into which files, and how often.

use smms_headend::{Again, ReadsCursor};

use super::*;

fn each_day(sites: &[u32], days: std::ops::Range<i32>) -> Vec<(u32, i32, bool)> {
    sites.iter().flat_map(|site| days.clone().map(|day| (*site, day, true))).collect()
}

#[test]
fn a_retailer_gets_its_own_sites_and_dates_alone() {
    let mut scene = provider();
    subscribe(&mut scene, "RED", Some(today() - 1));
    subscribe(&mut scene, "BLUE", None);
    morning(&mut scene, today() + 1);
    scene.import([0], "frmp=BLUE");
    morning(&mut scene, today() + 3);
    let files = deliver(&mut scene);
    assert_eq!(held(&files, "RED"), [each_day(&[0], -1..1), each_day(&[1], -1..3)].concat());
    assert_eq!(held(&files, "BLUE"), [each_day(&[0], 1..3), each_day(&[2], 0..3)].concat());
}

#[test]
fn files_are_split_at_their_limit_named_as_the_market_does_and_can_be_repeated() {
    let mut scene = provider()
        .with(3..12, &format!("installed={},mdp=MDP1,frmp=RED,interval_minutes=5", today() - 10));
    scene.wait(minutes(30));
    do_duties(&mut scene);
    subscribe(&mut scene, "RED", Some(today() - 10));
    let files = deliver(&mut scene);
    assert_eq!(held(&files, "RED"), each_day(&[0, 1, 3, 4, 5, 6, 7, 8, 9, 10, 11], -10..0));
    assert!(
        files.len() > 2
            && files.iter().all(|it| smms_mdff::open(Cursor::new(&it.zip), 64_000).is_ok())
    );
    let parts = Vec::from_iter(files[0].name.split('#'));
    assert_eq!(
        [parts[0], &parts[1][..8], parts[2], parts[3]],
        ["RED/NEM12", "20260304", "MDP1", "RED.zip"]
    );

    let latest = scene.headend().unwrap().latest_file(&mdp(), "red").unwrap();
    let listed = scene.queries().delivered_files(latest, PageRequest::FIRST).unwrap().items;
    assert!(listed.iter().rev().map(|it| &it.file.path).eq(files.iter().map(|it| &it.name)));
    scene.act(|it, _| {
        it.run_subscription(&mdp(), "red", Some(Again::File(listed[listed.len() - 2].entry)))
    });
    let again = deliver(&mut scene);
    assert_eq!(held(&again, "RED"), held(&files[1..2], "RED"));
    assert!(files.iter().all(|it| it.name != again[0].name));
}

#[test]
fn a_crash_before_the_commit_packs_the_days_again_and_one_after_it_does_not() {
    for (crash, files_left, committed) in [(Crash::BeforeCommit, 1, 0), (Crash::AfterCommit, 0, 1)]
    {
        let mut scene = provider();
        subscribe(&mut scene, "RED", Some(today() - 1));
        let consignment = scene.act(|it, _| Ok(it.next_consignment())).unwrap();
        let (id, packed) = (
            consignment.subscription(),
            consignment.pack(&scene.queries(), &mut |_| Ok(())).unwrap(),
        );
        let conclude = |it: &mut Headend, _: &Caller| {
            it.conclude_consignment(id, Ok(packed));
            Ok(())
        };
        scene.call(conclude).unwrap();
        scene.wait(Span::millis(1));
        scene.crash_for(crash, seconds(1));
        assert_eq!(scene.headend().unwrap().files_delivered(), committed);
        assert_eq!(held(&deliver(&mut scene), "RED").len(), files_left * 2);
    }
}

#[test]
fn days_that_are_asked_for_at_one_node_while_another_packs_are_delivered_too() {
    let mut scene = provider().on_two_nodes();
    subscribe(&mut scene, "BLUE", Some(today() - 1));
    let consignment = scene.call_owner(|it, _| Ok(it.next_consignment())).unwrap().unwrap();
    let id = consignment.subscription();
    let packed = consignment.pack(&scene.queries(), &mut |_| Ok(())).unwrap();
    let again = Again::Days(DayRange::single(today() - 5), Vec::new());
    scene.act(|it, _| it.run_subscription(&mdp(), "blue", Some(again)));
    for outcome in [Ok(packed), Err("The outbox is full.".to_owned())] {
        let conclude = |it: &mut Headend, _: &Caller| {
            it.conclude_consignment(id, outcome);
            Ok(())
        };
        scene.call_owner(conclude).unwrap();
    }
    let view = scene.headend().unwrap().subscription(&mdp(), "blue").unwrap();
    assert_eq!(view.problem.unwrap(), "The outbox is full.");
    scene.wait(seconds(10));
    assert_eq!(held(&deliver(&mut scene), "BLUE"), each_day(&[2], -5..-4));
}

#[test]
fn a_stream_resumes_from_its_cursor_with_the_callers_days_alone() {
    let mut scene = provider();
    let blue = Caller::person("sam".parse().unwrap(), Scope::Party(party("BLUE", Role::Frmp)));
    let follow = |scene: &Scene, mut cursor: ReadsCursor| {
        let (validated, mut all) = (scene.headend().unwrap().validated(), Vec::new());
        while cursor.0 < validated {
            let (days, next) =
                scene.queries().follow_reads(&blue, cursor, (validated, scene.now())).unwrap();
            all.extend(days.iter().map(|it| (it.data.nmi, it.data.day)));
            cursor = next.to_string().parse().unwrap();
        }
        all.sort_unstable();
        (all, cursor)
    };
    let (days, cursor) = follow(&scene, ReadsCursor::default());
    assert_eq!(days, Vec::from_iter((-34..0).map(|day| (nmi(2), today() + day))));
    scene.crash_for(Crash::AfterCommit, seconds(1));
    morning(&mut scene, today() + 1);
    assert_eq!(follow(&scene, cursor).0, [(nmi(2), today())]);
}

#[test]
fn the_day_of_an_exchange_is_delivered_though_it_is_recorded_late_and_adds_a_channel() {
    let mut scene = provider();
    subscribe(&mut scene, "BLUE", None);
    let time = scene.now();
    scene.silence([2], true);
    scene.import(
        [9],
        &format!(
            "nmi={},collection_point=south,interval_minutes=30,suffixes=E1 B1,installed={}",
            nmi(2),
            today()
        ),
    );
    morning(&mut scene, today() + 1);
    deliver(&mut scene);
    let request =
        ExchangeRequest { time: Some(time), ..ExchangeRequest::new(serial(2), serial(9)) };
    scene.act(|it, admin| {
        it.exchange_meters(admin, &[request], &Default::default(), Default::default())
    });
    do_duties(&mut scene);
    assert_eq!(held(&deliver(&mut scene), "BLUE"), [(2, 0, false); 2]);
}

#[test]
fn a_provider_cannot_pass_a_retailer_off_as_aemo_or_import_into_another_providers_days() {
    let mut scene = provider();
    subscribe(&mut scene, "RED", None);
    let terms = scene.headend().unwrap().subscription(&mdp(), "red").unwrap().terms;
    let terms = SubscriptionTerms {
        name: "all".parse().unwrap(),
        recipient: party("RED", Role::Aemo),
        ..terms
    };
    assert!(scene.act(|it, _| Ok(it.create_subscription(&mdp(), terms))).is_err());

    scene.import([0], "mdp=MDP2");
    let next = Caller::person("sam".parse().unwrap(), Scope::Party(party("MDP2", Role::Mdp)));
    let file = format!("200,{},E1,,E1,,,kWh,30,\n300,20260303,{}A,,,,\n", nmi(0), "1,".repeat(48));
    let file = smms_headend::read_file(&mut Cursor::new(file), true).unwrap();
    let basis = scene.headend().unwrap().begin_import(&next, false).unwrap();
    assert!(matches!(scene.queries().plan_history(&next, basis, file), Err(Error::Denied(_))));
}
