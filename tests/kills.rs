//! `kill -9` of the server and the collector under load. `SMMS_KILLS` sets how many.

use std::thread;

use smms_loadtest::rig::Dice;
use smms_model::Span;
use smms_rpc::Remote;

use crate::{
    host::{Host, WITHOUT_CAPS, ideal_network},
    load::{Load, import_fleet},
};

const METERS_PER_KILL: u32 = 150;

/// Kills the one that runs, if one does.
fn start_sim(host: &mut Host) {
    host.sim = None;
    host.sim = Some(host.spawn("sim --network network.toml --record record.csv"));
    host.wait_for_collector();
}

#[tokio::test(flavor = "multi_thread")]
async fn kills_lose_nothing_and_nothing_stale_or_superseded_is_done() {
    let kills: u32 = std::env::var("SMMS_KILLS").map_or(10, |it| it.parse().unwrap());
    let (mut host, meters) = (Host::serving().configured(WITHOUT_CAPS), kills * METERS_PER_KILL);
    import_fleet(&host, meters, meters / 100);
    // Each order that a kill lost has to wait out a time-out.
    host.file("network.toml", ideal_network(2.0));
    start_sim(&mut host);
    let (load, mut dice) =
        (Load::start(&host, &[Remote::Folder(host.folder())], meters, 1), Dice::new(1));
    for kill in 0..kills {
        thread::sleep(dice.up_to(Span::millis(700)).to_duration());
        if kill % 2 == 0 {
            host.restart();
        } else {
            start_sim(&mut host);
        }
    }
    load.check(&host).await;
}
