//! What only the store in PostgreSQL does.

use std::{thread::sleep, time::Duration};

use smms_model::*;

use super::{
    history::{Contents, history},
    postgres_server::Postgres,
    samples::*,
};
use crate::{Batch, Database, Discard, MemoryDisk, Posting, Store, StoreError};

fn open(url: &str) -> crate::Result<Database> {
    Database::open(&url.parse().unwrap())
}

fn node(server: &Postgres) -> Database {
    let node = open(&server.url()).unwrap();
    node.join("here", |_| Ok::<_, StoreError>(())).unwrap();
    node
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_migration_moves_all_or_nothing_and_cursors_stay_good() {
    let (server, from) = (Postgres::start(), MemoryDisk::default().open().unwrap());
    let point = Point { name: "north".parse().unwrap(), roster_version: Sequence(1) };
    let (sites, meters) =
        ((0..60).map(|id| site(id, 0)).collect(), (0..60).map(|id| meter(id, 0)).collect());
    let registry = vec![RegistryChange {
        points: vec![(PointId(0), point)],
        sites,
        meters,
        ..Default::default()
    }];
    from.commit(&Batch { registry, ..Batch::default() }).unwrap();
    for (batch, _) in history(3, 40) {
        from.commit(&Batch { registry: Vec::new(), ..batch }).unwrap();
    }
    let discard = Some(Discard {
        keys: vec![(admin(), key(2), CommandId(2))],
        days: vec![day(0)],
        ..Discard::default()
    });
    from.commit(&Batch { discard, ..Batch::default() }).unwrap();

    let to = open(&server.url()).unwrap();
    server.sql("CREATE FUNCTION spoil() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.exponent := 1; RETURN NEW; END';
        CREATE TRIGGER spoil BEFORE INSERT ON smms.reads FOR EACH ROW EXECUTE FUNCTION spoil()");
    assert!(matches!(to.migrate(&*from), Err(StoreError::Differs("reads"))));
    assert_eq!(Contents::of(&to), Contents::default());
    server.sql("DROP FUNCTION spoil CASCADE");

    let moved = to.migrate(&*from).unwrap();
    assert!(Contents::of(&to) == Contents::of(&*from).in_whole_pieces());
    assert_eq!((moved.meters, moved.events), (60, all_events(&*from, 9).len() as u64));
    assert_eq!(
        [1, 2].map(|it| to.command_by_key(&admin(), &key(it)).unwrap()),
        [Some(CommandId(1)), None]
    );
    assert!(matches!(to.migrate(&*from), Err(StoreError::NotEmpty)));

    let (cursor, end) =
        (all_events(&*from, 9).pop().unwrap().position, from.revisions_end().unwrap());
    let epoch = to.take_leases(&[ShareId(0)]).unwrap()[0];
    let more = of_share(day(30).start(), |it| {
        (it.epoch, it.events, it.days) = (epoch, vec![event(7)], vec![read(1, day(1), 0)])
    });
    to.commit(&more).unwrap();
    assert_eq!(to.events(Day::MIN, Some(cursor), 9, &|_| true).unwrap().items[1].event, event(7));
    assert_eq!(to.revisions(end, 9).unwrap().len(), 1);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_share_is_one_live_nodes_and_its_posts_reach_the_others_in_order() {
    let server = Postgres::start();
    let ([first, second], share) = ([(); 2].map(|()| node(&server)), [ShareId(0)]);
    let epoch = first.lease(&share, Epoch(0)).unwrap()[0].epoch;
    assert!(second.lease(&share, Epoch(0)).unwrap().is_empty());
    let posting = |mark: u8, released: &[ShareId]| {
        let (held, post) = (vec![(ShareId(0), epoch)], Some([vec![mark], vec![mark + 10]]));
        let posting = Posting {
            followed: mark.into(),
            held,
            released: released.into(),
            seeds: Vec::new(),
            post,
        };
        Batch { posting: Some(posting), ..Batch::default() }
    };
    first.commit(&posting(1, &[])).unwrap();
    first.commit(&posting(2, &share)).unwrap();
    let heard = |node: &Database| {
        Vec::from_iter(node.follow().unwrap().into_iter().map(|it| (it.orders[0], it.changes)))
    };
    assert_eq!(heard(&first), [(1, None), (2, None)]);
    assert_eq!(
        (heard(&second), heard(&second)),
        (vec![(1, Some(vec![11])), (2, Some(vec![12]))], vec![])
    );

    let lease = second.lease(&share, Epoch(0)).unwrap()[0];
    assert!(lease.epoch > epoch && lease.followed == 2);
    assert!(matches!(first.commit(&posting(3, &[])), Err(StoreError::Fenced(_))));
    // One that is struck off stops at its next heartbeat.
    server.sql("DELETE FROM smms.nodes WHERE number = 2");
    while second.check_leases().is_ok() {
        sleep(Duration::from_millis(50));
    }
    assert!(matches!(
        second.commit(&of_entries([accepted(1, [1].into())])),
        Err(StoreError::Lapsed)
    ));
    assert_eq!(first.lease(&share, Epoch(90)).unwrap()[0].epoch, Epoch(91));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_host_that_takes_the_connection_and_never_answers_is_passed_over() {
    let (server, hung) = (Postgres::start(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let hosts = format!("{},127.0.0.1:{}", hung.local_addr().unwrap(), server.port);
    let node = open(&format!("postgres://smms@{hosts}/postgres")).unwrap();
    node.join("here", |_| Ok::<_, StoreError>(())).unwrap();
    assert_eq!(server.sql("SELECT address FROM smms.nodes"), "here");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_newer_format_is_refused() {
    let server = Postgres::start();
    open(&server.url()).unwrap();
    server.sql("INSERT INTO smms.migrations VALUES (999)");
    assert!(matches!(open(&server.url()), Err(StoreError::NewerDatabase { found: 999, .. })));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_databases_certificate_and_name_are_checked() {
    let [own, other] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".into()]).unwrap());
    let (certificate, key) = (own.cert.pem(), own.signing_key.serialize_pem());
    let files = [
        ("server.crt", &*certificate),
        ("server.key", &*key),
        ("postgresql.auto.conf", "ssl = on"),
    ];
    let (server, plain, folder) =
        (Postgres::with_files(&files), Postgres::start(), tempfile::tempdir().unwrap());
    let trusting = |host: &str, port: u16, pem: &str| {
        let path = folder.path().join("ca.pem");
        std::fs::write(&path, pem).unwrap();
        open(&format!("postgres://smms@{host}:{port}/postgres?sslrootcert={}", path.display()))
    };
    let _open = trusting("localhost", server.port, &certificate).unwrap();
    let ciphered = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name LIKE 'smms-%'";
    assert_eq!(server.sql(ciphered), "t");
    for (host, port, pem) in [
        ("127.0.0.1", server.port, &certificate),
        ("localhost", server.port, &other.cert.pem()),
        ("localhost", plain.port, &certificate),
    ] {
        assert!(matches!(trusting(host, port, pem), Err(StoreError::Database(_))), "{host}:{port}");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_view_of_intervals_has_the_values_that_an_export_would() {
    let server = Postgres::start();
    let store = open(&server.url()).unwrap();
    let version = |source, values: [(Option<u64>, Flag); 4]| {
        let mut data = MeterDay { source, ..read(1, day(0), 0) };
        let interval = |(value, flag)| Interval {
            value,
            quality: Quality { flag, method: None, reason: None },
            text: "",
        };
        let rest = std::iter::repeat_n((Some(0), Flag::Actual), 44);
        data.channels[0] = data.channels[0]
            .with_intervals(&Vec::from_iter(values.into_iter().chain(rest).map(interval)))
            .unwrap();
        store.commit(&Batch { days: vec![data], ..Batch::default() }).unwrap();
        server.sql("SELECT string_agg(coalesce(value::text, '') || quality, ' ' ORDER BY end_time) FROM smms_report.intervals
            WHERE end_time <= '2024-10-04 02:00+10'")
    };
    let (none, actual) = ((None, Flag::Missing), |it| (Some(it), Flag::Actual));
    assert_eq!(version(Source::Meter, [none, none, none, actual(70_000)]), "N N N 70000A");
    let [last, other] = [Flag::Final, Flag::Substitute].map(|flag| (Some(5), flag));
    assert_eq!(
        version(Source::Substitution, [last, other, other, actual(70_000)]),
        "5F 5S 5S 70000A"
    );
    assert_eq!(version(Source::Meter, [actual(1), actual(128), none, none]), "5F 128A 5S 70000A");
    assert_eq!(
        server.sql(
            "SELECT count(*), min(end_time) = '2024-10-04 00:30+10' FROM smms_report.intervals"
        ),
        "48|t"
    );

    // A report looks at the partitions of its own days, once each.
    let stored = store.stored_days(Day::MIN).unwrap();
    store.prepare_days(&(0..9).map(|it| stored[0] + it).collect()).unwrap();
    assert_eq!(store.stored_days(Day::MIN).unwrap(), stored);
    let plan = server.sql("EXPLAIN SELECT * FROM smms_report.intervals WHERE day BETWEEN '2024-10-05' AND '2024-10-06'");
    assert_eq!(
        plan.matches(" on reads_2024100").count() - plan.matches("_idx").count(),
        2,
        "{plan}"
    );
}
