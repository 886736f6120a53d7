//! A node that runs no share answers as the node that runs them does.

use smms_headend::{Duty, Headend, Start, Validation};
use smms_store::{Joining, MemoryDisk};

use crate::{scene::*, sites::party};

/// A node that has just joined, on a copy of the scene's store.
fn other_node(scene: &Scene) -> Headend {
    let mut copy = Vec::new();
    scene.queries().back_up(scene.admin(), &mut copy).unwrap();
    let store = MemoryDisk::default().restore(&mut copy.as_slice(), Epoch(1)).unwrap();
    let joining = Joining { position: 0, posts: Vec::new(), leases: Vec::new() };
    Headend::join(store, scene.now(), &Start::Usual, joining).unwrap()
}

#[test]
fn a_reconnection_that_is_late_is_listed_at_every_node() {
    let mut scene = Scene::with_meters(2);
    scene.silence([0], true);
    scene.send(ask(supply(Close), meters(0..2)).expires_in(minutes(30)));
    scene.wait(minutes(15));
    let all = other_node(&scene).alarms(scene.admin(), &Selection::default(), PageRequest::FIRST);
    let alarms = Vec::from_iter(all.unwrap().items.iter().map(|it| (it.place.serial, it.stage)));
    assert_eq!(alarms, [(serial(0), AlarmStage::Retrying)]);
}

#[test]
fn a_meter_that_was_installed_today_is_unread_at_no_node() {
    let mut scene = Scene::on(network("")).with([0], "frmp=RED");
    scene.import([1], &format!("frmp=RED,installed={}", today() - 1));
    scene.silence([1], true);
    let unread = |node: &Headend| node.overview(&party("RED", Role::Frmp)).unwrap().unread;
    assert_eq!([scene.headend().unwrap(), &other_node(&scene)].map(unread), [1, 1]);
}

#[test]
fn a_node_validates_no_day_before_it_can_have_heard_of_its_read() {
    let mut scene = Scene::on(network("")).with([0], &format!("installed={}", today() - 1));
    scene.wait(minutes(5));
    let mut node = other_node(&scene);
    let validated = [(); 2].map(|()| {
        let piece = Validation::next(&mut node).unwrap().unwrap();
        let done = piece.run(&node.queries()).unwrap();
        Validation::finish(&mut node, done).unwrap();
        node.validated()
    });
    assert_eq!(validated, [FeedPosition::default(), node.queries().feed_end().unwrap()]);
}
