//! Tokens, from their making to their end.

use std::{fs, path::Path, process::Output};

use serde_json::{Value, json};
use smms_proto::v1;
use smms_rpc::{Client, Remote, v1::fleet_client::FleetClient};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{
    Code, Request, Status, Streaming,
    transport::{Certificate, Channel, ClientTlsConfig, Endpoint},
};
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;

use crate::host::{Host, assert_has, each, id, read, refused, smms, succeeded};

/// A token that was just made.
pub(crate) struct Holder<'a> {
    host: &'a Host,
    made: Value,
}

impl<'a> Holder<'a> {
    pub(crate) fn new(host: &'a Host, options: &str) -> Self {
        Self { host, made: host.json(&format!("token create {options}")) }
    }

    pub(crate) fn id(&self) -> &str {
        id(&self.made)
    }

    fn secret(&self) -> &str {
        self.made["token"].as_str().unwrap()
    }

    pub(crate) fn run(&self, line: &str) -> Output {
        self.host.command(line).env("SMMS_TOKEN", self.secret()).output().unwrap()
    }

    pub(crate) fn json(&self, line: &str) -> Value {
        serde_json::from_slice(&self.run(&format!("{line} --json")).stdout).unwrap()
    }

    pub(crate) async fn client(&self) -> Client {
        Client::connect(&Remote::Folder(self.host.folder()), self.secret()).await.unwrap()
    }
}

/// Whether any file under `path` has these bytes in it.
pub(crate) fn holds(path: &Path, secret: impl AsRef<[u8]>) -> bool {
    let secret = secret.as_ref();
    match fs::read_dir(path) {
        Ok(mut entries) => entries.any(|entry| holds(&entry.unwrap().path(), secret)),
        Err(_) => fs::read(path).unwrap_or_default().windows(secret.len()).any(|it| it == secret),
    }
}

/// A request that shows this token.
pub(crate) fn bearing<T>(token: &str, message: T) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert("authorization", format!("Bearer {token}").parse().unwrap());
    request
}

/// Its window is so small that an export stops until it is read.
pub(crate) async fn narrow_fleet_client(host: &Host, window_bytes: u32) -> FleetClient<Channel> {
    let address = format!("https://{}", read(&host.folder().address()));
    let ca = Certificate::from_pem(read(&host.folder().ca()));
    let endpoint = Endpoint::from_shared(address).unwrap().initial_stream_window_size(window_bytes);
    let endpoint = endpoint.tls_config(ClientTlsConfig::new().ca_certificate(ca)).unwrap();
    FleetClient::new(endpoint.connect().await.unwrap())
}

async fn end_of<T>(mut stream: Streaming<T>) -> Status {
    loop {
        match stream.message().await {
            Ok(Some(_)) => {}
            Ok(None) => panic!("the stream ended as if it were whole"),
            Err(status) => return status,
        }
    }
}

#[test]
fn a_token_works_from_another_host_across_a_restart_and_its_secret_is_kept_nowhere() {
    let mut host = Host::serving();
    let secret = host.ok("token create --participant retail1 --role frmp --name kim");
    host.restart();
    let elsewhere = tempfile::tempdir().unwrap();
    fs::copy(host.folder().ca(), elsewhere.path().join("ca.pem")).unwrap();
    let mut whoami = smms();
    whoami.current_dir(&elsewhere).env("SMMS_TOKEN", &secret);
    whoami.args(["token", "whoami", "--json", "--ca", "ca.pem", "--server"]);
    let shown = succeeded(whoami.arg(read(&host.folder().address())).output().unwrap());
    let shown: Value = shown.parse().unwrap();
    let who = ["name", "participant", "role", "state", "token"].map(|member| shown[member].clone());
    assert_eq!(json!(who), json!(["kim", "RETAIL1", "frmp", "active", null]));

    let secret = secret.trim();
    assert!(!refused(host.run(&format!("token revoke {secret}"))).contains(secret));
    assert_has(&host.ok("audit"), "RevokeToken: id (a secret)\n");
    assert!(holds(&host.path(""), host.token()) && !holds(&host.path(""), secret));
}

#[test]
fn a_participant_sees_its_own_tokens_and_can_revoke_only_the_one_that_it_shows() {
    let host = Host::serving();
    let [first, second] = [(); 2].map(|()| Holder::new(&host, "--participant A --role frmp"));
    let other = Holder::new(&host, "--participant B --role third-party --read-only");
    let names = [&first, &second].map(|it| json!(format!("token-{}", it.id())));
    assert_eq!(each(&first.json("token list")["tokens"], "name"), names);

    let hidden = refused(first.run(&format!("token show {}", other.id())));
    assert_eq!(hidden.replace(other.id(), "999"), refused(first.run("token show 999")));
    assert_has(&refused(first.run("token create --participant A --role mc")), "operator");
    assert_has(&refused(first.run(&format!("token revoke {}", second.id()))), "operator");
    assert_eq!(other.json(&format!("token revoke {}", other.id()))["state"], "revoked");
    assert_has(&refused(other.run("status")), "was revoked at");
    assert_eq!(host.json("token list --participant B")["tokens"], json!([]));
    assert_eq!(
        each(&host.json("token list --participant B --all")["tokens"], "state"),
        ["revoked"]
    );
}

#[test]
fn revoking_names_the_commands_that_were_left_and_a_revoked_admin_token_stays_revoked() {
    let mut host = Host::with_fleet();
    let lee = Holder::new(&host, "--operator --name lee");
    host.ok("send check --meter M2");
    let left = lee.json("send supply open --meter M1");
    let revoke = format!("token revoke {}", lee.id());
    assert_has(&host.ok(&revoke), "smms command cancel ID");
    assert_eq!(host.json(&revoke)["unfinished_command_ids"], json!([id(&left)]));

    let leaked = host.token();
    host.ok(&format!("token revoke {}", id(&host.json("token show"))));
    host.restart();
    let attempt = host.command("status").env("SMMS_TOKEN", leaked).output().unwrap();
    assert_has(&refused(attempt), "was revoked");
}

#[tokio::test]
async fn every_kind_of_stream_ends_with_its_token_though_nothing_is_passing() {
    let host = Host::with_fleet();
    let command = host.json("send check --meter M1");
    let lee = Holder::new(&host, "--operator --name lee");
    let client = lee.client().await;
    let watch = v1::WatchCommandRequest { id: id(&command).into() };
    let watch = client.commands().watch_command(watch).await.unwrap().into_inner();
    let events = client.events().watch_events(v1::WatchEventsRequest::default()).await.unwrap();

    let (pieces, upload) = mpsc::channel(1);
    let mut fleet = client.fleet();
    let import = tokio::spawn(async move { fleet.import_fleet(ReceiverStream::new(upload)).await });
    for row in ["nmi,serial\n", "6102000009,M9\n", "\n"] {
        let piece = v1::ImportFleetRequest { data: row.into(), ..Default::default() };
        pieces.send(piece).await.unwrap();
    }
    let (_questions, asked) = mpsc::channel(1);
    let request = bearing(lee.secret(), ReceiverStream::new(asked));
    let channel = Remote::Folder(host.folder()).connect(None).await.unwrap();
    let reflection = ServerReflectionClient::new(channel).server_reflection_info(request).await;

    host.ok(&format!("token revoke {}", lee.id()));
    for end in [
        end_of(watch).await,
        end_of(events.into_inner()).await,
        end_of(reflection.unwrap().into_inner()).await,
        import.await.unwrap().unwrap_err(),
    ] {
        assert_eq!(end.code(), Code::Unauthenticated, "{end}");
        assert_has(end.message(), "The token of lee was revoked");
    }
    assert_eq!(host.json("status")["meter_count"], 4);
}

#[tokio::test]
async fn an_export_that_was_not_read_ends_as_a_failure_when_its_token_is_revoked() {
    let host = Host::serving();
    let fleet = host.ok("fleet generate --meters 20000");
    host.ok(&format!("fleet import {}", host.file("big.csv", fleet)));
    let lee = Holder::new(&host, "--operator");
    let mut fleet = narrow_fleet_client(&host, 16_384).await;
    let request = bearing(lee.secret(), v1::ExportFleetRequest::default());
    let export = fleet.export_fleet(request).await.unwrap().into_inner();
    host.ok(&format!("token revoke {}", lee.id()));
    assert_eq!(end_of(export).await.code(), Code::Unauthenticated);
}

#[tokio::test]
async fn no_call_that_waited_behind_a_revocation_is_taken_and_each_that_was_taken_is_answered() {
    let host = Host::with_fleet();
    let lee = Holder::new(&host, "--operator --name lee");
    let client = lee.client().await;
    let mut calls = tokio::task::JoinSet::new();
    for number in 0..200 {
        let (mut fleet, mut access) = (client.fleet(), client.access());
        let revoke = v1::RevokeTokenRequest { id: lee.id().into() };
        let group = v1::CreateGroupRequest { name: format!("g{number}"), ..Default::default() };
        calls.spawn(async move {
            if number == 20 {
                access.revoke_token(revoke).await.map(|_| 0).unwrap()
            } else {
                let answer = fleet.create_group(group).await;
                answer.map_or_else(
                    |it| {
                        assert_eq!(it.code(), Code::Unauthenticated);
                        0
                    },
                    |_| 1,
                )
            }
        });
    }
    let answered: usize = calls.join_all().await.into_iter().sum();
    let actions = each(&host.json("audit --outcome done")["entries"], "action");
    let since = actions.iter().take_while(|action| *action != "credential-end");
    assert_eq!(since.filter(|action| *action == "group-create").count(), 0);
    let groups = each(&host.json("group list")["groups"], "name");
    assert_eq!(groups.len(), answered + 1);
}
