//! A data folder with its processes, which end when the test does.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Child, Command, Output, Stdio},
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use serde_json::Value;
use smms_rpc::{Client, Folder, Remote};
use tempfile::TempDir;

use crate::postgres_server::Postgres;

/// Far longer than anything takes. It only keeps a failure from hanging the run.
const PATIENCE: Duration = Duration::from_secs(120);

/// Two points. The third site has life support, and the fourth no supply contactor.
pub(crate) const FLEET: &str = "\
nmi,serial,configuration,switches,collection_point,suffixes,ct_ratio,groups,life_support
6102000001,M1,1ph,contactor,north,E1,,hot-water,no
6102000002,M2,1ph,contactor,north,E1 B1,,hot-water,no
6102000003,M3,1ph,contactor,south,E1,,hot-water,yes
6102000004,M4,3ph-ct,,south,E1 Q1,200/5,,no
";

pub(crate) const WITHOUT_CAPS: &str =
    "[safeguards]\nsites_per_command = 'none'\nhourly_least = 'none'";
pub(crate) const WITHOUT_AEMO: &str = "[safeguards]\nmetrology_needs_aemo = false";

/// The text of a network's file: the ideal one, with another time-out.
pub(crate) fn ideal_network(timeout_s: f64) -> String {
    let networks = include_str!("../crates/sim/data/networks.toml");
    let ideal = networks.split("\n[").find(|it| it.starts_with("ideal]")).unwrap();
    format!("[{ideal}").replace("timeout_s = 30.0", &format!("timeout_s = {timeout_s:?}"))
}

/// The binary, with none of the settings of whoever runs the tests.
pub(crate) fn smms() -> Command {
    smms_under(&[])
}

/// `wrapper` is a program that runs the rest of its arguments, or nothing.
fn smms_under(wrapper: &[&str]) -> Command {
    let words = [wrapper, &[env!("CARGO_BIN_EXE_smms")]].concat();
    let mut command = Command::new(words[0]);
    command.args(&words[1..]);
    for name in ["SMMS_DIR", "SMMS_TOKEN", "SMMS_ZONE", "SMMS_LOG", "TZ"] {
        command.env_remove(name);
    }
    for (name, _) in std::env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("OTEL_")
            || text == "SMMS_SETTINGS"
            || (text.starts_with("SMMS_") && text.contains("__"))
        {
            command.env_remove(&name);
        }
    }
    command.stdin(Stdio::null());
    command
}

/// Waits for another process to get somewhere.
pub(crate) fn eventually(what: &str, mut reached: impl FnMut() -> bool) {
    let started = Instant::now();
    while !reached() {
        assert!(started.elapsed() < PATIENCE, "never happened: {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

pub(crate) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

#[track_caller]
pub(crate) fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}{}", text(&output.stdout), text(&output.stderr));
    text(&output.stdout)
}

/// The message of a run that ended with exit status 2.
#[track_caller]
pub(crate) fn refused(output: Output) -> String {
    assert_eq!(output.status.code(), Some(2), "{}{}", text(&output.stdout), text(&output.stderr));
    text(&output.stderr)
}

/// Dropping it is `kill -9`.
pub(crate) struct Process(pub(crate) Child);

impl Process {
    pub(crate) fn signal(&self, name: &str) {
        let line = format!("kill -{name} {}", self.0.id());
        succeeded(Command::new("sh").args(["-c", &line]).output().unwrap());
    }

    /// Sends SIGINT, as Ctrl-C does.
    pub(crate) fn interrupt(&self) {
        self.signal("INT");
    }

    /// Sends SIGTERM, and returns whether it then ended well.
    pub(crate) fn terminate(mut self) -> bool {
        self.signal("TERM");
        eventually("it stops", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().success()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) struct Host {
    pub(crate) server: Option<Process>,
    pub(crate) sim: Option<Process>,
    /// With `SMMS_TEST_CLUSTER`, the server is a node, beside another that has half of the shares.
    cluster: Option<(Option<Box<Host>>, Arc<Postgres>)>,
    scratch: TempDir,
}

impl Host {
    /// With no server yet.
    pub(crate) fn idle() -> Self {
        Self { server: None, sim: None, cluster: None, scratch: tempfile::tempdir().unwrap() }
    }

    pub(crate) fn serving() -> Self {
        let mut host = Self::idle();
        let database = std::env::var_os("SMMS_TEST_CLUSTER").map(|_| Arc::new(Postgres::start()));
        host.cluster = database.clone().map(|it| (None, it));
        host.restart();
        if let Some(database) = database {
            let mut other = host.sibling();
            other.cluster = Some((None, Arc::clone(&database)));
            other.restart();
            host.wait_for_shares(2);
            host.cluster = Some((Some(Box::new(other)), database));
        }
        host
    }

    /// One whose folder suits another node of the same cluster.
    pub(crate) fn sibling(&self) -> Self {
        let other = Self::idle();
        other.folder().create().unwrap();
        for name in
            ["ca.pem", "ca.key", "admin.token", "collector.pem"].map(|it| format!("data/{it}"))
        {
            fs::copy(self.path(&name), other.path(&name)).unwrap();
        }
        other
    }

    /// Until this many nodes have all the shares, evenly.
    pub(crate) fn wait_for_shares(&self, nodes: usize) {
        eventually("the shares are spread", || {
            let status = self.json("status");
            let all = status["nodes"].as_array().into_iter().flatten();
            let counts = Vec::from_iter(all.map(|it| it["shares"].as_array().unwrap().len()));
            counts.len() == nodes
                && counts.iter().sum::<usize>() == 16
                && counts.iter().all(|it| *it >= 16 / nodes)
        });
    }

    pub(crate) fn with_fleet() -> Self {
        let host = Self::serving();
        host.ok(&format!("fleet import {}", host.file("fleet.csv", FLEET)));
        host
    }

    /// With a fifth meter, which has both a CT and a supply contactor.
    pub(crate) fn with_ct_contactor() -> Self {
        let host = Self::serving();
        let fleet = format!("{FLEET}6102000005,M5,3ph-ct-contactor,,south,E1,200/5,,no\n");
        host.ok(&format!("fleet import {}", host.file("fleet.csv", fleet)));
        host
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub(crate) fn folder(&self) -> Folder {
        Folder::new(self.path("data"))
    }

    /// Writes a file where the commands run, and returns its name.
    pub(crate) fn file<'a>(&self, name: &'a str, content: impl AsRef<[u8]>) -> &'a str {
        fs::write(self.path(name), content).unwrap();
        name
    }

    pub(crate) fn command(&self, line: &str) -> Command {
        self.command_under(&[], line)
    }

    fn command_under(&self, wrapper: &[&str], line: &str) -> Command {
        let mut command = smms_under(wrapper);
        command.current_dir(self.scratch.path()).env("SMMS_DIR", "data").args(line.split(' '));
        command.envs(self.cluster.as_ref().map(|it| ("SMMS_SERVER__STORE", it.1.url())));
        command
    }

    pub(crate) fn run(&self, line: &str) -> Output {
        let mut command = self.command(line);
        let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (done, ended) = mpsc::channel();
        thread::spawn(move || done.send(child.wait_with_output().unwrap()));
        ended.recv_timeout(PATIENCE).unwrap_or_else(|_| panic!("never ended: {line}"))
    }

    #[track_caller]
    pub(crate) fn ok(&self, line: &str) -> String {
        succeeded(self.run(line))
    }

    /// Whatever the exit status.
    pub(crate) fn json(&self, line: &str) -> Value {
        serde_json::from_slice(&self.run(&format!("{line} --json")).stdout).unwrap()
    }

    /// Its output goes to the file `log`.
    pub(crate) fn spawn(&self, line: &str) -> Process {
        self.spawn_under(&[], line)
    }

    pub(crate) fn spawn_under(&self, wrapper: &[&str], line: &str) -> Process {
        let log = || fs::File::options().create(true).append(true).open(self.path("log")).unwrap();
        let mut command = self.command_under(wrapper, line);
        Process(command.env("SMMS_LOG", "trace").stdout(log()).stderr(log()).spawn().unwrap())
    }

    /// Restarts the server with a wrapping key, and these settings too.
    pub(crate) fn keeping_keys(self, settings: &str) -> Self {
        self.ok("keys new-wrapping-key wrapping.key");
        self.configured(&format!("keys.wrapping_key = '../wrapping.key'\n{settings}"))
    }

    /// Restarts the server with this settings file.
    pub(crate) fn configured(mut self, settings: &str) -> Self {
        let path = self.folder().settings();
        fs::write(&path, settings).unwrap();
        if let Some((Some(other), _)) = &mut self.cluster {
            other.server.take().map(Process::terminate);
            other.server = Some(
                other.spawn(&format!("serve --listen 127.0.0.1:0 --settings {}", path.display())),
            );
        }
        self.restart();
        self
    }

    /// Kills the server if one runs, and starts one on another port.
    pub(crate) fn restart(&mut self) {
        self.restart_under(&[]);
    }

    /// The same, under a program that runs the rest of its arguments.
    pub(crate) fn restart_under(&mut self, wrapper: &[&str]) {
        let has_other = self.cluster.as_ref().is_some_and(|it| it.0.is_some());
        // One that is killed keeps its shares for a lease.
        self.server.take().filter(|_| has_other).map(Process::terminate);
        self.server = Some(self.spawn_under(wrapper, "serve --listen 127.0.0.1:0"));
        eventually("the server is ready", || self.run("status").status.success());
        if has_other {
            self.wait_for_shares(2);
        }
    }

    pub(crate) fn start_sim(&mut self) {
        self.sim = Some(self.spawn("sim --network ideal --record record.csv"));
        self.wait_for_collector();
    }

    pub(crate) fn wait_for_collector(&self) {
        eventually("every point is served", || {
            let status = self.json("status");
            status["served_point_count"] == status["point_count"]
        });
    }

    /// The simulator's own record of what moved, without the times.
    pub(crate) fn movements(&self) -> Vec<String> {
        let record = fs::read_to_string(self.path("record.csv")).unwrap_or_default();
        record.lines().map(|line| line.split_once(',').unwrap().1.to_owned()).collect()
    }

    pub(crate) fn states(&self, command: &Value) -> Value {
        self.json(&format!("command show {}", id(command)))["states"].take()
    }

    pub(crate) fn token(&self) -> String {
        read(&self.folder().admin_token())
    }

    pub(crate) async fn client(&self) -> Client {
        Client::connect(&Remote::Folder(self.folder()), &self.token()).await.unwrap()
    }
}

pub(crate) fn id(command: &Value) -> &str {
    command["id"].as_str().unwrap_or_else(|| panic!("not a command: {command}"))
}

/// The output of a run that ended with exit status 1.
#[track_caller]
pub(crate) fn failed(output: Output) -> String {
    assert_eq!(output.status.code(), Some(1), "{}{}", text(&output.stdout), text(&output.stderr));
    text(&output.stdout)
}

/// One member of each item of a JSON array.
#[track_caller]
pub(crate) fn each(list: &Value, member: &str) -> Vec<Value> {
    let items = list.as_array().unwrap_or_else(|| panic!("not a list: {list}"));
    items.iter().map(|item| item[member].clone()).collect()
}

#[track_caller]
pub(crate) fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

pub(crate) fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap().trim().to_owned()
}
