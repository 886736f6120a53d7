//! A collector reaches only its own points, and a point has one collector (promise 10).

use smms_headend::Error;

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
