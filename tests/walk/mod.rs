//! Calls every RPC that reflection finds, as every kind of caller. An RPC that [`table`] lacks
//! fails the test, so a new one cannot be left open.

mod mangled;
mod table;
mod wire;

use std::{
    collections::BTreeSet,
    sync::atomic::{AtomicU32, Ordering},
};

use smms_model::{Day, Role};
use smms_rpc::Remote;
use tonic::Code;

use self::wire::{Answer, Line};
use crate::host::{Host, eventually, id, read, text};

/// The participants of the first three sites end in `HOME`, and those of the last in `AWAY`.
const FLEET: &str = "\
nmi,serial,collection_point,groups,frmp,lnsp,mdp,mp,mc,installed
6102000001,HOME-1,home-point,all home-group,FRMPHOME,LNSPHOME,MDPHOME,MPHOME,MCHOME,DAY
6102000002,HOME-2,home-point,all,FRMPHOME,LNSPHOME,MDPHOME,MPHOME,MCHOME,DAY
6102000007,HOME-7,home-point,home-second-group,FRMPHOME,LNSPHOME,MDPHOME,MPHOME,MCHOME,DAY
6203000001,AWAY-1,away-point,all,FRMPAWAY,LNSPAWAY,MDPAWAY,MPAWAY,MCAWAY,DAY
";
/// What no answer to a stranger may hold: those sites' NMIs, serials, participants and places.
const SECRETS: [&str; 3] = ["610200000", "HOME", "home-"];

/// Who an RPC lets in, beside the operator. A list of roles is such as `"frmp lnsp"`.
#[derive(Clone, Copy, PartialEq)]
enum Gate {
    /// It needs no token.
    Open,
    /// A certificate, and no token at all.
    Collector,
    Operator,
    /// These roles, wherever their sites are.
    Roles(&'static str),
    /// The same, for a list that shows the operator the home sites.
    List(&'static str),
    /// These roles at the site that the request names. A stranger gets the same answer as for
    /// a site, command or rule that does not exist.
    AtSite(&'static str),
}

type Encode = Box<dyn Fn(&Names<'_>) -> Vec<u8>>;

struct Row {
    /// Without `smms.v1.`.
    rpc: &'static str,
    gate: Gate,
    request: Encode,
}

impl Row {
    fn path(&self) -> String {
        format!("{}{}", if self.rpc.contains('.') { "" } else { "smms.v1." }, self.rpc)
    }

    /// By the API's naming, which the audit log also goes by.
    fn changes(&self) -> bool {
        let reads = ["/Get", "/List", "/Watch", "/Export", "/Check", "/Verify", "grpc."];
        !reads.iter().any(|verb| self.rpc.contains(verb))
    }
}

/// What requests name: things at the home site, or others like them that do not exist.
struct Names<'a> {
    host: &'a Host,
    exist: bool,
    nmi: String,
    serial: String,
    group: String,
    /// A disconnection that the retailer has scheduled.
    command: String,
    /// The provider's.
    campaign: String,
    /// The provider's change of a metrology setting.
    held: String,
    /// The network's.
    rotation: String,
    shed: String,
    /// The operator's transfer of the site.
    planned: String,
    /// These three are the data provider's.
    exception: String,
    schedule: String,
    subscription: String,
    day: String,
}

impl Names<'_> {
    /// The id of a new thing, for an RPC that uses its subject up.
    fn make(&self, line: &str) -> String {
        if self.exist { id(&self.host.json(line)).to_owned() } else { "900003".into() }
    }

    /// The same, of the data provider's. `line` ends with an option that takes a new name.
    fn provide(&self, line: &str) -> String {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let line = format!("{line} SPARE{}", MADE.fetch_add(1, Ordering::Relaxed));
        if self.exist {
            id(&json_as(self.host, Role::Mdp, &line)).to_owned()
        } else {
            "900006".into()
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Who {
    Nobody,
    Collector,
    Operator,
    Home(Role),
    Stranger(Role),
}

struct Visitor {
    who: Who,
    read_only: bool,
    line: Line,
}

impl Visitor {
    fn is_let_in(&self, row: &Row) -> bool {
        let among = |roles: &str, role: Role| roles.split(' ').any(|it| it == role.word());
        match (row.gate, self.who) {
            (Gate::Open, _) => true,
            (Gate::Collector, who) => who == Who::Collector,
            (_, Who::Nobody | Who::Collector) => false,
            _ if self.read_only && row.changes() => false,
            (_, Who::Operator) => true,
            (Gate::Operator, _) | (Gate::AtSite(_), Who::Stranger(_)) => false,
            (
                Gate::Roles(roles) | Gate::List(roles) | Gate::AtSite(roles),
                Who::Home(role) | Who::Stranger(role),
            ) => among(roles, role),
        }
    }

    fn expected(&self, row: &Row) -> &'static [Code] {
        use Code::*;
        match (self.is_let_in(row), row.gate, self.who) {
            // An empty message is no greeting.
            (true, Gate::Collector, _) => &[Ok, InvalidArgument],
            // Another visitor may have made the same change first.
            (true, ..) if row.changes() => &[Ok, AlreadyExists, FailedPrecondition],
            (true, ..) => &[Ok],
            (_, Gate::Collector, _) | (_, _, Who::Nobody | Who::Collector) => &[Unauthenticated],
            (_, Gate::AtSite(_), Who::Home(_) | Who::Stranger(_)) => &[PermissionDenied, NotFound],
            _ => &[PermissionDenied],
        }
    }
}

fn token(host: &Host, options: &str) -> String {
    host.ok(&format!("token create {options}")).trim().to_owned()
}

fn party(role: Role, place: &str) -> String {
    let name = if role == Role::ThirdParty { "agg" } else { role.word() };
    format!("--participant {name}{place} --role {role}")
}

fn json_as(host: &Host, role: Role, line: &str) -> serde_json::Value {
    let mut command = host.command(&format!("{line} --json"));
    let ran = command.env("SMMS_TOKEN", token(host, &party(role, "HOME"))).output().unwrap();
    text(&ran.stdout).parse().unwrap()
}

async fn visitors(host: &Host) -> Vec<Visitor> {
    let remote = Remote::Folder(host.folder());
    let channel = remote.connect(None).await.unwrap();
    let certified = remote.connect(Some(&read(&host.folder().collector_identity()))).await.unwrap();
    let mut all = Vec::from([(Who::Nobody, channel.clone()), (Who::Collector, certified)].map(
        |(who, channel)| Visitor { who, read_only: false, line: Line { channel, token: None } },
    ));
    let mut add = |who, read_only, options: &str| {
        let token =
            token(host, &format!("{options}{}", if read_only { " --read-only" } else { "" }));
        all.push(Visitor {
            who,
            read_only,
            line: Line { channel: channel.clone(), token: Some(token) },
        });
    };
    for &role in Role::ALL {
        // AEMO is a stranger nowhere, and a third party is at home nowhere.
        if role != Role::Aemo {
            add(Who::Stranger(role), false, &party(role, "AWAY"));
        }
        for read_only in [true, false].into_iter().filter(|_| role != Role::ThirdParty) {
            add(Who::Home(role), read_only, &party(role, "HOME"));
        }
    }
    for read_only in [true, false] {
        add(Who::Operator, read_only, "--operator");
    }
    all
}

/// Gives the home sites days, events, an outage, commands, a campaign and a grant.
fn furnish(host: &mut Host) -> Names<'_> {
    let today: Day = host.json("status")["now"].as_str().unwrap()[..10].parse().unwrap();
    let day = (today - 2).to_string();
    host.ok(&format!("fleet import {}", host.file("fleet.csv", FLEET.replace("DAY", &day))));
    host.start_sim();
    host.ok("send supply open --meter HOME-2 --wait");
    host.ok("send read --group all --wait");
    host.ok("send han status --meter HOME-1 --wait");
    eventually("there are events", || host.ok("events").contains("HOME-2"));
    host.ok("image keygen release.key");
    host.ok("image trust release release.key.pub");
    let image = "--component meter --version 2.1";
    host.ok(&format!("image add {} {image} --key release.key", host.file("new.bin", "new")));
    host.ok("rights grant events --to HELPER --for 1d --nmi 6102000001 --mc MCHOME");
    let later = |role, line: &str| {
        id(&json_as(host, role, &format!("{line} --at {}T12:00:00+10:00", today + 2))).to_owned()
    };
    let transfer = host.json(&format!("site transfer 6102000001 --to NEXT --from {}", today + 9));
    host.ok("nmi blocks add --participant LNSPHOME 6102000000 6102000099");
    host.ok("nmi blocks add --participant LNSPAWAY 6203000000 6203000099");
    host.ok("nmi allocate --participant LNSPHOME");
    host.ok("safeguards approve-group home-group");
    let exception = || {
        host.json("exceptions list --meter HOME-1 --check maximum")["exceptions"][0]["id"].clone()
    };
    eventually("a day has failed validation", || exception().is_string());
    let provide = |line: &str| id(&json_as(host, Role::Mdp, line)).to_owned();
    Names {
        exception: exception().as_str().unwrap().to_owned(),
        schedule: provide("schedule create read --name home-reads --meter HOME-1"),
        subscription: provide(&format!(
            "subscription create home-files --recipient FRMPHOME --role frmp --from {day}"
        )),
        command: later(Role::Frmp, "send supply open --meter HOME-1"),
        campaign: later(Role::Mp, &format!("send upgrade {image} --group all")),
        held: later(Role::Mp, "send settings store.generated=off --meter HOME-1"),
        shed: id(&json_as(
            host,
            Role::Lnsp,
            "send override --action off --minutes 60 --group home-group",
        ))
        .to_owned(),
        rotation: later(
            Role::Lnsp,
            "rotation start --group home-group,home-second-group --megawatts 1 --minutes 1440 --longest-off 720",
        ),
        planned: transfer["change_id"].as_str().unwrap().to_owned(),
        host,
        exist: true,
        nmi: "6102000001".into(),
        serial: "HOME-1".into(),
        group: "home-group".into(),
        day,
    }
}

fn tells_of_home(answer: &Answer) -> bool {
    SECRETS.iter().any(|secret| text(&answer.bytes).contains(secret))
}

/// A refusal without the names that its request gave.
fn gist(answer: &Answer) -> String {
    let words = text(&answer.bytes);
    let is_name = |word: &&str| word.contains(char::is_numeric) || word.contains("-group");
    format!(
        "{:?}: {}",
        answer.code,
        Vec::from_iter(words.split(' ').filter(|it| !is_name(it))).join(" ")
    )
}

#[tokio::test]
async fn every_rpc_lets_in_only_those_that_the_table_names_and_tells_strangers_nothing() {
    // No home draws so little, so there are exceptions.
    let mut host = Host::serving().keeping_keys("[validation]\nmax_amps = 1");
    let home = furnish(&mut host);
    let nowhere = Names {
        exist: false,
        nmi: "6305000009".into(),
        serial: "NONE-1".into(),
        group: "no-group".into(),
        command: "900001".into(),
        campaign: "900002".into(),
        held: "900004".into(),
        planned: "900005".into(),
        rotation: "900009".into(),
        shed: "900010".into(),
        exception: home.exception.replace("HOME", "NONE"),
        schedule: "900007".into(),
        subscription: "900008".into(),
        day: home.day.clone(),
        ..home
    };
    let (visitors, mut rows) = (visitors(home.host).await, table::rows());
    let served = visitors.last().unwrap().line.rpcs().await;
    let known = BTreeSet::from_iter(rows.iter().map(Row::path));
    let mut faults =
        Vec::from_iter(served.difference(&known).map(|rpc| format!("{rpc} has no row")));

    // Lists go first: a stranger's own refusals, with what it typed, come into its audit log.
    rows.sort_by_key(|row| (row.changes(), matches!(row.gate, Gate::AtSite(_))));
    for row in &rows {
        let (refused, let_in): (Vec<_>, Vec<_>) =
            visitors.iter().partition(|it| !it.is_let_in(row));
        let mut request = (row.request)(&home);
        let mut succeeded = false;
        for visitor in refused.into_iter().chain(let_in) {
            let answer = visitor.line.call(&row.path(), request.clone()).await;
            let mut fault = |what: &str| {
                let (Visitor { who, read_only, .. }, said) = (visitor, text(&answer.bytes));
                let (rpc, code) = (row.rpc, answer.code);
                faults.push(format!(
                    "{rpc}, {who:?}, read-only {read_only}: {what}: {code:?} {said:.200?}"
                ));
            };
            if !visitor.expected(row).contains(&answer.code) {
                fault(&format!("expected one of {:?}", visitor.expected(row)));
            }
            match (row.gate, visitor.who) {
                (Gate::AtSite(_), Who::Stranger(_)) => {
                    let unknown = visitor.line.call(&row.path(), (row.request)(&nowhere)).await;
                    if gist(&answer) != gist(&unknown) {
                        fault(&format!("what does not exist gives {}", gist(&unknown)));
                    }
                }
                (_, Who::Stranger(_) | Who::Nobody) if tells_of_home(&answer) => fault("it leaks"),
                (Gate::List(_), Who::Operator) if !tells_of_home(&answer) => {
                    fault("nothing to leak")
                }
                _ => {}
            }
            if answer.code == Code::Ok {
                (request, succeeded) = ((row.request)(&home), true);
            }
        }
        if !succeeded && row.gate != Gate::Collector {
            faults.push(format!("{} succeeded for nobody, so its row shows little", row.rpc));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
