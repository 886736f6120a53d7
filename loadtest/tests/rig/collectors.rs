//! A collector reaches only its own points, and a point has one collector (promise 10).

use prost::Message;
use smms_headend::{Error, Substitution, Validation};
use smms_proto::link::v1 as wire;

use crate::scene::*;

fn two_points() -> Scene {
    Scene::on(network("")).with([0], "collection_point=A").with([1], "collection_point=B")
}

/// A second collector, whose certificate names only point B.
fn connect_to_b(scene: &mut Scene) -> SessionId {
    let (digest, holder) = (Digest([1; 32]), PointScope::Only(vec!["B".parse().unwrap()]));
    let credential =
        Credential { name: "b".parse().unwrap(), digest, holder: Holder::Collector(holder) };
    scene.act(|headend, admin| headend.issue(admin, credential));
    scene.act(|headend, _| headend.connect(&digest))
}

fn claim(scene: &mut Scene, session: SessionId, point: &str) -> Result<Grant, Error> {
    let claim = Claim { point: point.parse().unwrap(), capacity: network("").capacity() };
    scene.act(|headend, _| Ok(headend.claim(session, claim)))
}

#[test]
fn an_unknown_certificate_gets_no_session() {
    let refusal = two_points().act(|headend, _| Ok(headend.connect(&Digest([9; 32]))));
    assert!(matches!(refusal, Err(Error::Denied(_))));
}

#[test]
fn a_point_has_one_collector_at_a_time() {
    let mut scene = two_points();
    let second = connect_to_b(&mut scene);
    assert!(matches!(claim(&mut scene, second, "B"), Err(Error::AlreadyExists(_))));
    scene.link_down();
    scene.wait(seconds(1));
    assert!(claim(&mut scene, second, "B").is_ok());
}

#[test]
fn a_collector_can_neither_claim_nor_answer_for_another_point() {
    let mut scene = two_points();
    let second = connect_to_b(&mut scene);
    assert!(matches!(claim(&mut scene, second, "A"), Err(Error::NotFound(_))));
    let open = scene.tell(0, supply(Open));
    let ticket = scene.orders(Purpose::Deliver(open))[0].order.ticket;
    let reports = [ticket, Ticket { point: PointId(1), ..ticket }]
        .map(|ticket| Report { ticket, outcome: Outcome::NotSent });
    assert_eq!(scene.act(|headend, _| Ok(headend.report(second, reports.into()))), Some(2));
    assert_eq!(scene.states(open), [State::Sent]);
}

/// What became of point A's meter, while B's collector sent so many damaged reports each second.
fn beside_nonsense(seed: u64, each_second: usize) -> String {
    let installed = format!("installed={}", today() - 3);
    let mut scene = Scene::on(network(""))
        .with([0], &format!("collection_point=A,{installed}"))
        .with([1, 2], &format!("collection_point=B,groups=hot,{installed}"));
    let (rogue, mut dice, mut commands) = (connect_to_b(&mut scene), Dice::new(seed), Vec::new());
    let instructions = [
        supply(Open),
        read_last(3),
        limit(40_000, 5),
        set("contactor.cycle-on=20,contactor.cycle-off=20"),
        han_off(),
        Instruction::Check,
        supply(Close),
    ];
    let start = scene.now() + minutes(1);
    for instruction in instructions {
        // On the minute, however long the commits before took.
        scene.wait_until(start + minutes(commands.len() as i64));
        commands.push(scene.tell(0, instruction.clone()));
        scene.send(ask(instruction, group("hot")));
        for _ in 0..10 {
            let reports =
                (0..each_second).filter_map(|_| nonsense(scene.truth(), &mut dice)).collect();
            let next = scene.now() + seconds(1);
            scene.act(|headend, _| Ok(headend.report(rogue, reports)));
            scene.wait_until(next);
        }
    }
    scene.wait(Span::days(1));
    scene.do_duty::<Validation>().unwrap();
    scene.do_duty::<Substitution>().unwrap();
    scene.crash_for(Crash::AfterCommit, seconds(1));
    assert_eq!(scene.queries().verify_store(scene.admin(), &|| false).unwrap().0.damage.len(), 0);
    let states = Vec::from_iter(commands.iter().map(|it| scene.states(*it)));
    let days = Vec::from_iter(scene.days(nmi(0)).into_iter().map(|it| it.data));
    let events =
        scene.events().into_iter().filter(|it| it.meter == MeterId(0)).map(|it| it.occurrence);
    format!("{states:?} {:?} {days:?} {:?}", scene.heard(0), Vec::from_iter(events))
}

/// An earlier report, damaged, for one of the latest orders.
fn nonsense(truth: &Record, dice: &mut Dice) -> Option<Report> {
    let mut pick =
        |among: usize| truth.dispatches.iter().nth_back(dice.below(among as u64) as usize);
    let (ticket, (_, outcome)) =
        (pick(4)?.order.ticket, pick(truth.dispatches.len())?.report.clone()?);
    let sound = wire::Report::from(Report { ticket, outcome }).encode_to_vec();
    let damaged = (0..=dice.below(4)).fold(sound, |it, _| dice.mangle_message(&it));
    wire::Report::decode(&*damaged).ok()?.try_into().ok()
}

/// `SMMS_FUZZ` multiplies the number of seeds.
#[test]
fn a_collector_that_sends_nonsense_harms_no_other_point() {
    let (times, calm) =
        (std::env::var("SMMS_FUZZ").map_or(1, |it| it.parse().unwrap()), beside_nonsense(0, 0));
    for seed in 0..10 * times {
        assert_eq!(beside_nonsense(seed, 20), calm, "seed {seed}");
    }
}

#[test]
fn a_collector_that_reports_nothing_loses_its_points_and_must_let_a_standby_claim_first() {
    let mut scene = two_points();
    scene.link_down();
    scene.wait(seconds(1));
    let mute = connect_to_b(&mut scene);
    claim(&mut scene, mute, "B").unwrap();
    scene.tell(1, supply(Open));
    let stalled_after = |scene: &mut Scene, span| {
        scene.wait(span);
        scene.act(|headend, _| Ok(headend.end_stalled_sessions().len()))
    };
    assert_eq!([seconds(45), minutes(3)].map(|span| stalled_after(&mut scene, span)), [0, 1]);
    let again = scene.act(|headend, _| headend.connect(&Digest([1; 32])));
    assert!(matches!(claim(&mut scene, again, "B"), Err(Error::NotNow(_))));
    scene.wait(seconds(6));
    claim(&mut scene, again, "B").unwrap();
}
