//! Three nodes on one PostgreSQL, checked against the simulator's own record.

use std::{
    fs,
    time::{Duration, Instant},
};

use serde_json::{Value, json};
use smms_proto::v1;
use smms_rpc::Remote;

use crate::{
    dlms::yesterday,
    host::*,
    load::{Load, import_fleet},
    outside::python,
    postgres_server::{Postgres, free_port},
};

/// More than the callers get through, at two points of each share.
const METERS: u32 = 6400;
const POINTS: u32 = 32;

struct Cluster {
    nodes: [Host; 3],
    addresses: [String; 3],
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for node in self.nodes.iter().filter(|_| std::thread::panicking()) {
            let log = fs::read_to_string(node.path("log")).unwrap_or_default();
            let lines = Vec::from_iter(log.lines().filter(|it| !it.contains("DEBUG")));
            println!("{}\n", lines[lines.len().saturating_sub(12)..].join("\n"));
        }
    }
}

impl Cluster {
    /// The first node's store begins in its folder, and is moved. The simulator knows only that node.
    fn new(url: &str, settings: &str, prepare: impl FnOnce(&mut Host)) -> Self {
        let mut first = Host::idle();
        first.restart();
        prepare(&mut first);
        first.server.take().unwrap().terminate();
        assert_has(&refused(first.run(&format!("serve --store {url}"))), "smms migrate");
        succeeded(first.command("migrate").env("SMMS_SERVER__STORE", url).output().unwrap());
        fs::remove_dir_all(first.path("data/store.migrated")).unwrap();
        assert_has(&refused(first.run("serve")), "Give --store");
        let addresses = [(); 3].map(|()| format!("127.0.0.1:{}", free_port()));
        let (second, third) = (first.sibling(), first.sibling());
        let mut cluster = Self { nodes: [first, second, third], addresses };
        for index in 0..3 {
            let own = format!(
                "[server]\nstore = '{url}'\nlisten = '{}'\nconsole = 'off'",
                cluster.addresses[index]
            );
            fs::write(cluster.nodes[index].folder().settings(), format!("{own}\n{settings}"))
                .unwrap();
            cluster.start(index);
        }
        cluster.nodes[0].wait_for_shares(3);
        cluster.nodes[0].start_sim();
        cluster
    }

    fn loaded(url: &str, short_life: i64) -> (Self, Load) {
        let cluster = Self::new(url, WITHOUT_CAPS, |host| import_fleet(host, METERS, POINTS));
        let ca_pem = read(&cluster.nodes[0].folder().ca());
        let from = |first| {
            Vec::from_iter(cluster.addresses.iter().cycle().skip(first).take(3).cloned()).join(",")
        };
        let remotes =
            [0, 1, 2].map(|first| Remote::Address { address: from(first), ca_pem: ca_pem.clone() });
        let load = Load::start(&cluster.nodes[0], &remotes, METERS, short_life);
        load.go_on(30);
        (cluster, load)
    }

    fn start(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        node.server = Some(node.spawn("serve"));
        eventually("the node is ready", || node.run("status").status.success());
    }

    /// One meter at each point answers a command that goes by this node.
    fn reach_every_point(&self, index: usize) {
        let last = (0..POINTS).map(|point| format!("M{}", METERS - 1 - point));
        self.nodes[index]
            .ok(&format!("send check --wait --meter {}", Vec::from_iter(last).join(",")));
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_killed_nodes_points_are_served_again_within_15_s_and_nothing_is_lost() {
    let database = Postgres::start();
    let (mut cluster, load) = Cluster::loaded(&database.url(), 1);
    // It has the duties, and is the only node that the simulator was told of.
    cluster.nodes[0].server = None;
    let killed = Instant::now();
    cluster.reach_every_point(1);
    let took = killed.elapsed();
    println!("Every point answered {took:?} after the kill.");
    // This is the term of a lease, not a measure of speed.
    assert!(took < Duration::from_secs(15), "{took:?}");
    load.go_on(30);
    cluster.start(0);
    cluster.nodes[0].wait_for_shares(3);
    load.go_on(30);
    load.check(&cluster.nodes[0]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_node_that_stalls_past_its_lease_sends_and_writes_nothing_more() {
    let database = Postgres::start();
    let (cluster, load) = Cluster::loaded(&database.url(), 1);
    let [first, stalled, _] = &cluster.nodes;
    let name = database
        .sql(&format!("SELECT name FROM smms.nodes WHERE address = '{}'", cluster.addresses[1]));
    // It wakes to find these due.
    let spare =
        Vec::from_iter((0..POINTS).map(|point| format!("M{}", METERS - 1 - point))).join(",");
    let due = smms_rpc::Clock::wall().now() + smms_model::Span::seconds(3);
    first.ok(&format!(
        "send override --action off --minutes 60 --meter {spare} --at {}+10:00",
        due.civil()
    ));
    stalled.server.as_ref().unwrap().signal("STOP");
    first.wait_for_shares(2);
    database.sql(&format!(
        "CREATE TABLE late (position bigint);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO public.late VALUES (NEW.position); RETURN NEW; END';
        CREATE TRIGGER note BEFORE INSERT ON smms.posts FOR EACH ROW WHEN (NEW.node = '{name}') EXECUTE FUNCTION note()"
    ));
    first.ok(&format!("send override --end --return immediate --meter {spare} --wait"));
    let of_spare = || {
        Vec::from_iter(
            first
                .movements()
                .into_iter()
                .filter(|it| spare.split(',').any(|own| it.starts_with(&format!("{own},")))),
        )
    };
    let before = of_spare();

    stalled.server.as_ref().unwrap().signal("CONT");
    eventually("it starts again", || read(&stalled.path("log")).contains("The node starts again"));
    first.wait_for_shares(3);
    cluster.reach_every_point(1);
    assert_eq!((database.sql("SELECT count(*) FROM late"), of_spare()), ("0".into(), before));
    load.check(first).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn the_nodes_carry_on_with_a_promoted_standby_and_are_unavailable_until_then() {
    let primary = Postgres::start();
    let standby = primary.synchronous_standby();
    let url =
        format!("postgres://smms@127.0.0.1:{},127.0.0.1:{}/postgres", primary.port, standby.port);
    let (cluster, load) = Cluster::loaded(&url, 1);
    let client = cluster.nodes[2].client().await;
    drop(primary);
    for _ in 0..10 {
        let refused = client
            .commands()
            .create_command(crate::load::supply("M0", true, 60))
            .await
            .unwrap_err();
        assert_eq!(refused.code(), tonic::Code::Unavailable, "{refused}");
        let refused =
            client.commands().list_commands(v1::ListCommandsRequest::default()).await.unwrap_err();
        assert_eq!(refused.code(), tonic::Code::Unavailable, "{refused}");
        std::thread::sleep(Duration::from_millis(200));
    }
    standby.sql("SELECT pg_promote()");
    cluster.nodes[0].wait_for_shares(3);
    cluster.reach_every_point(2);
    load.go_on(30);
    load.check(&cluster.nodes[0]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn nodes_restart_one_by_one_and_no_level_is_missed() {
    let database = Postgres::start();
    let (mut cluster, load) = Cluster::loaded(&database.url(), 3600);
    for index in 0..3 {
        assert!(cluster.nodes[index].server.take().unwrap().terminate());
        load.go_on(20);
        cluster.start(index);
        cluster.nodes[index].wait_for_shares(3);
    }
    assert_eq!(load.check(&cluster.nodes[0]).await, 0);
    let levels = cluster.nodes.each_ref().map(|node| node.json("levels")["levels"].take());
    assert!(
        levels[0] == levels[1]
            && levels[1] == levels[2]
            && !each(&levels[0], "verdict").contains(&json!("fail"))
    );
}

fn as_caller(node: &Host, token: &Value, line: &str) -> std::process::Output {
    node.command(line).env("SMMS_TOKEN", token["token"].as_str().unwrap()).output().unwrap()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn what_one_node_decides_holds_at_the_others() {
    let (database, settings) = (
        Postgres::start(),
        "[safeguards]\nsites_per_command = 2\nhourly_least = 4\nhourly_percent = 0",
    );
    let row = |it: u32| {
        format!("{},M{it},p{it},RETAIL1,all,{}\n", 6_102_000_000 + u64::from(it), yesterday())
    };
    let fleet = format!(
        "nmi,serial,collection_point,frmp,groups,installed\n{}",
        String::from_iter((0..16).map(row))
    );
    let cluster = Cluster::new(&database.url(), settings, |host| {
        drop(host.ok(&format!("fleet import {}", host.file("fleet.csv", &fleet))))
    });
    let [a, b, c] = &cluster.nodes;
    assert_has(
        &refused(Host::idle().run(&format!("serve --store {}", database.url()))),
        "Copy ca.pem",
    );

    // Each node has read its part of the night, and one has validated it.
    crate::dlms::wait_for_days(c, 16);
    let days = crate::dlms::exported(b);
    let total = database.sql(&format!(
        "SELECT count(*), sum(value) FROM smms_report.intervals WHERE day = '{}'",
        yesterday()
    ));
    assert_eq!(total, format!("{}|{}", 16 * 48, days.concat().iter().sum::<u64>()));
    eventually("it is validated", || c.json("status")["validating"] == false);

    // One key is one command, whichever node it comes by.
    let racing = cluster
        .nodes
        .each_ref()
        .map(|node| node.command("send check --group all --key once --wait --json"));
    let racing = racing.map(|mut it| it.stdout(std::process::Stdio::piped()).spawn().unwrap());
    let sent = racing.map(|it| {
        serde_json::from_str::<Value>(&succeeded(it.wait_with_output().unwrap())).unwrap()
    });
    assert!(
        sent.iter().all(|it| it["id"] == sent[0]["id"] && it["states"] == json!({ "done": 16 })),
        "{sent:?}"
    );

    // A held command is approved at a second node and cancelled at a third, and the cap counts them all.
    let [retailer, second] = ["one", "two"].map(|name| {
        a.json(&format!("token create --participant RETAIL1 --role frmp --name {name}"))
    });
    let send = |node, line: &str| {
        serde_json::from_slice::<Value>(
            &as_caller(node, &retailer, &format!("send {line} --json")).stdout,
        )
        .unwrap()
    };
    let states = [(a, "M0,M1"), (b, "M6,M7"), (c, "M12")]
        .map(|(node, meters)| send(node, &format!("supply open --meter {meters}")));
    assert_eq!(
        states.each_ref().map(|it| it["states"]["held"].clone()),
        [Value::Null, Value::Null, json!(1)],
        "{states:?}"
    );
    let held = send(b, "supply open --meter M2,M8,M13");
    succeeded(as_caller(c, &second, &format!("command approve {}", id(&held))));
    a.ok(&format!("command watch {}", id(&held)));
    a.ok(&format!("command cancel {}", id(&states[2])));
    assert_eq!(b.states(&states[2]), json!({ "cancelled": 1 }));

    // The last word, life support and the stop switch hold from the moment that they are acknowledged.
    let waiting = send(a, "supply open --meter M3,M9,M14");
    c.ok("site life-support 6102000003");
    b.ok("send supply close --meter M9 --wait");
    c.ok("safeguards stop --reason test");
    assert_has(&refused(a.run("send supply open --meter M4")), "stop switch");
    assert_eq!(b.states(&waiting), json!({ "held": 1, "superseded": 1, "excluded": 1 }));
    b.ok("safeguards resume --reason test");
    b.ok(&format!("token revoke {}", id(&retailer)));
    [a, c].iter().for_each(|node| drop(refused(as_caller(node, &retailer, "command list"))));

    // Meters move to other nodes' points with their state.
    let moved = String::from_iter(
        (0..16).map(|it| format!("{},M{it},p{}\n", 6_102_000_000_u64 + it, 15 - it)),
    );
    b.ok(&format!(
        "fleet import {}",
        b.file("moved.csv", format!("nmi,serial,collection_point\n{moved}"))
    ));
    assert_eq!(c.json("fleet show 6102000000")["meters"][0]["status"]["supply"], "open");
    a.ok("send supply close --group all --wait");
    let mut opened = Vec::from_iter(
        a.movements()
            .into_iter()
            .filter_map(|it| Some(it.strip_suffix(",supply,open")?.to_owned())),
    );
    opened.sort();
    assert_eq!(opened, ["M0", "M1", "M13", "M2", "M6", "M7", "M8"]);
    assert_eq!(c.json("verify")["sound"], true);
    assert_has(&refused(c.run("backup file")), "PostgreSQL's own tools");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_with_an_old_admin_token_ends_no_new_one_and_a_caller_passes_a_node_with_no_database() {
    let (database, lost) = (Postgres::start(), Postgres::start());
    let (mut first, ready) =
        (Host::idle(), |it: &Host| eventually("it is ready", || it.run("status").status.success()));
    let serve =
        |database: &Postgres| format!("serve --listen 127.0.0.1:0 --store {}", database.url());
    first.server = Some(first.spawn(&serve(&database)));
    ready(&first);
    let (mut second, mut adrift) = (first.sibling(), first.sibling());
    adrift.server = Some(adrift.spawn(&serve(&lost)));
    ready(&adrift);
    drop(lost);
    eventually("it is adrift", || text(&adrift.run("status").stderr).contains("lost its database"));
    let addresses = [&adrift, &first].map(|it| read(&it.folder().address())).join(",");
    first.ok(&format!("status --server {addresses} --ca data/ca.pem"));

    first.ok("certificate revoke local");
    first.server.take().unwrap().terminate();
    fs::write(first.folder().admin_token(), "n".repeat(32)).unwrap();
    first.server = Some(first.spawn(&serve(&database)));
    ready(&first);
    assert_eq!(read(&first.path("log")).matches("admin.token is new").count(), 1);
    let old = second.token();
    second.server = Some(second.spawn(&serve(&database)));
    first.wait_for_shares(2);
    assert_has(&refused(second.run("status")), "replaced");
    assert_eq!(
        (second.token(), first.json("certificate list")["certificates"].clone()),
        (old, json!([]))
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_takes_no_points_while_another_has_its_address() {
    let (database, mut first) = (Postgres::start(), Host::idle());
    let serve =
        format!("serve --listen 127.0.0.1:0 --advertise localhost:9 --store {}", database.url());
    first.server = Some(first.spawn(&serve));
    eventually("it is ready", || first.run("status").status.success());
    let mut twin = first.sibling();
    twin.server = Some(twin.spawn(&serve));
    eventually("it says so", || read(&twin.path("log")).contains("its own --advertise"));
    // Four heartbeats. Shares move within three.
    std::thread::sleep(Duration::from_secs(2));
    assert_eq!(twin.json("status")["nodes"][0]["shares"], json!([]));
    assert!(first.server.take().unwrap().terminate());
    twin.wait_for_shares(1);
}

#[test]
fn a_new_store_beside_another_servers_credentials_is_warned_of() {
    let first = Host::serving();
    let mut second = first.sibling();
    second.restart();
    let warned = [first, second].map(|it| read(&it.path("log")).contains("give --store"));
    assert_eq!(warned, [false, true]);
}

#[test]
fn a_caller_is_told_of_every_address_that_it_tried() {
    let host = Host::serving();
    let [a, b] = [(); 2].map(|()| format!("127.0.0.1:{}", free_port()));
    let said = host.run(&format!("status --server {a},{b} --ca data/ca.pem")).stderr;
    assert_has(&text(&said), &format!("Cannot reach a server at {a} or {b}: "));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_restored_database_holds_what_could_switch() {
    let (database, mut host) = (Postgres::start(), Host::idle());
    let serve = format!("serve --listen 127.0.0.1:0 --store {}", database.url());
    host.server = Some(host.spawn(&serve));
    eventually("it is ready", || host.run("status").status.success());
    host.ok(&format!("fleet import {}", host.file("fleet.csv", FLEET)));
    let open = host.json("send supply open --meter M1");
    let restore = format!("restore --store {}", database.url());
    assert_has(&refused(host.run(&restore)), "Stop every other node");
    host.server.take().unwrap().terminate();
    assert_has(&refused(host.run("serve")), "Give --store");
    let restored = host.run(&format!("{restore} --dir elsewhere"));
    assert!(!text(&restored.stderr).contains("CA"));
    let said = succeeded(restored);
    assert!(said.contains("Held 1 command") && !said.contains("elsewhere"), "{said}");
    host.server = Some(host.spawn(&serve));
    eventually("it is ready", || host.run("status").status.success());
    assert_eq!(host.states(&open), json!({ "held": 1 }));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_benchmark_leaves_its_database_empty_and_refuses_one_in_use() {
    let (database, mut host) = (Postgres::start(), Host::idle());
    let bench = format!("bench --meters 300 --store {}", database.url());
    let figures = host.json(&bench);
    assert!(
        ["night", "commands"].iter().all(|it| figures[it]["floor"].as_f64() > Some(0.0)),
        "{figures}"
    );
    assert_eq!(database.sql("SELECT count(*) FROM pg_namespace WHERE nspname LIKE 'smms%'"), "0");
    host.server = Some(
        host.spawn(&format!("serve --dir node --listen 127.0.0.1:0 --store {}", database.url())),
    );
    eventually("it is ready", || host.run("status --dir node").status.success());
    assert_has(&refused(host.run(&bench)), "has been used already");
    host.ok("status --dir node");
}

#[test]
#[ignore = "needs PostgreSQL and python3"]
fn the_benchmark_of_three_nodes_runs_and_leaves_its_database_empty() {
    let (database, smms) = (Postgres::start(), env!("CARGO_BIN_EXE_smms"));
    let line = format!("tests/cluster_benchmark.py {smms} {} 300", database.url());
    let figures: Value = serde_json::from_str(&python(&line, &[])).unwrap();
    assert!(figures["kill_under_load_seconds"].is_f64(), "{figures}");
    assert_eq!(database.sql("SELECT count(*) FROM pg_namespace WHERE nspname LIKE 'smms%'"), "0");
}
