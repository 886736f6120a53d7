//! What each release stored opens whole, and gives that release's answers. `keep_release.py` made
//! the files in `releases/`, and they never change.

use std::{fs, net::Ipv4Addr, path::PathBuf};

use serde_json::Value;
use smms_model::{Contract, Timestamp};
use smms_rpc::Clock;
use smms_server::{Config, Server, Settings};

use crate::{
    host::{Host, assert_has, read, text},
    outside::root,
    postgres_server::Postgres,
};

/// A release's files, unpacked.
struct Kept {
    host: Host,
    time: Timestamp,
    answers: Value,
}

fn releases() -> Vec<Kept> {
    let unpack = |folder: PathBuf| {
        let (host, file) = (Host::idle(), fs::File::open(folder.join("stores.zip")).unwrap());
        host.folder().create().unwrap();
        zip::ZipArchive::new(file).unwrap().extract(host.path("")).unwrap();
        let mut kept: Value = serde_json::from_str(&read(&folder.join("answers.json"))).unwrap();
        let time: jiff::Timestamp = kept["time"].as_str().unwrap().parse().unwrap();
        let time = Timestamp::from_millis(time.as_millisecond());
        Kept { host, time, answers: kept["answers"].take() }
    };
    let folders = fs::read_dir(root().join("tests/releases")).unwrap();
    let all = Vec::from_iter(folders.map(|it| unpack(it.unwrap().path())));
    assert!(!all.is_empty());
    all
}

/// Where `now` lacks something of `then`. It may have more members, and more items between.
fn lack(then: &Value, now: &Value) -> Option<String> {
    match (then, now) {
        (Value::Object(then), Value::Object(_)) => {
            then.iter().find_map(|(key, it)| Some(format!(".{key}{}", lack(it, &now[key])?)))
        }
        (Value::Array(then), Value::Array(now)) => {
            let mut rest = now.iter();
            let lost = then.iter().position(|it| !rest.any(|other| lack(it, other).is_none()))?;
            let counterpart = now.get(lost).unwrap_or(&Value::Null);
            Some(format!("[{lost}]{}", lack(&then[lost], counterpart).unwrap_or_default()))
        }
        _ => (then != now).then(|| format!(" was {then:.300}, and is {now:.300}")),
    }
}

/// But for a NEM file's header, which has the time of the export.
fn lines(file: &str) -> Vec<&str> {
    file.lines().filter(|line| !line.starts_with("100,")).collect()
}

impl Kept {
    /// The server's clock stands where the release's stopped, so nothing has expired.
    fn check_answers(&self, database: Option<&Postgres>) {
        let (folder, runtime) = (self.host.folder(), tokio::runtime::Runtime::new().unwrap());
        let mut config = Config::load(None, &folder).unwrap();
        config.serving.store = database.map(|it| it.url().parse().unwrap());
        let settings = Settings {
            folder,
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            console: None,
            local_zone: None,
            clock: Clock::stepped(self.time).0,
            contract: Contract::default(),
            config,
            confirm_time: false,
        };
        runtime.spawn(
            runtime.block_on(Server::start(settings)).unwrap().run_until(std::future::pending()),
        );
        let mut lacks = Vec::new();
        for (question, then) in self.answers.as_object().unwrap() {
            let output = self.host.run(question);
            match (then.as_str(), serde_json::from_slice(&output.stdout)) {
                (Some(file), _) => {
                    assert_eq!(lines(&text(&output.stdout)), lines(file), "{question}")
                }
                (None, Ok(now)) => {
                    lacks.extend(lack(then, &now).map(|it| format!("{question}: {it}")))
                }
                (None, Err(_)) => panic!("{question}: {}", text(&output.stderr)),
            }
        }
        assert!(lacks.is_empty(), "{}", lacks.join("\n"));
        self.host.ok("verify");
    }
}

#[test]
fn each_releases_store_gives_its_answers() {
    releases().iter().for_each(|kept| kept.check_answers(None));
}

#[test]
fn each_releases_backup_restores() {
    for Kept { mut host, answers, .. } in releases() {
        fs::remove_dir_all(host.folder().store()).unwrap();
        assert_has(&host.ok("restore backup"), "held");
        host.restart();
        host.ok("verify");
        assert_eq!(
            host.ok("fleet export").lines().count(),
            answers["fleet export"].as_str().unwrap().lines().count()
        );
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn each_releases_database_gives_its_answers() {
    for kept in releases() {
        let database = Postgres::start();
        database.load(&read(&kept.host.path("postgres.sql")));
        // The CA's key is not kept.
        database.sql("UPDATE smms.head SET authority = NULL");
        fs::remove_dir_all(kept.host.folder().store()).unwrap();
        kept.check_answers(Some(&database));
    }
}
