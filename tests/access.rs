//! Closed by default (promise 10), and bounded (promise 9).

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use serde_json::json;
use smms_proto::{link::v1 as link, v1};
use smms_rpc::{Client, Remote, link::link_client::LinkClient};
use tonic::Code;

use crate::{
    host::{Host, eventually, read, refused},
    tokens::{bearing, narrow_fleet_client},
};

#[test]
fn a_wrong_token_is_refused_and_no_secret_reaches_the_log() {
    let mut host = Host::with_fleet();
    host.start_sim();
    host.ok("send check --meter M1 --wait");
    let wrong = "w".repeat(64);
    let attempt = host.command("send supply open --meter M1").env("SMMS_TOKEN", &wrong).output();
    assert!(refused(attempt.unwrap()).contains("token"));
    let log = read(&host.path("log"));
    assert!(log.contains("A collector connected"), "{log}");
    assert!(
        ![host.token().as_str(), &wrong, "PRIVATE KEY"].iter().any(|secret| log.contains(secret))
    );
    assert_eq!(host.movements(), [""; 0]);
}

#[test]
fn a_deleted_token_is_replaced_at_the_next_start() {
    let mut host = Host::serving();
    let old = host.token();
    std::fs::remove_file(host.folder().admin_token()).unwrap();
    host.restart();
    refused(host.command("status").env("SMMS_TOKEN", old).output().unwrap());
}

#[test]
fn the_port_does_not_speak_plain_http2() {
    let host = Host::serving();
    let mut stream = TcpStream::connect(read(&host.folder().address())).unwrap();
    stream.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").unwrap();
    let mut answer = Vec::new();
    let _ = stream.read_to_end(&mut answer);
    const TLS_ALERT: u8 = 21;
    assert!(answer.first().is_none_or(|first| *first == TLS_ALERT), "{answer:?}");
}

#[tokio::test]
async fn a_token_does_not_open_the_link_and_a_certificate_does_not_open_the_api() {
    let host = Host::with_fleet();
    let remote = Remote::Folder(host.folder());
    let request = bearing(&host.token(), link::ListPointsRequest {});
    let answer = LinkClient::new(remote.connect(None).await.unwrap()).list_points(request).await;
    assert_eq!(answer.unwrap_err().code(), Code::Unauthenticated);

    let channel = remote.connect(Some(&read(&host.folder().collector_identity()))).await.unwrap();
    let mut node = smms_rpc::v1::node_client::NodeClient::new(channel);
    assert_eq!(
        node.get_status(v1::GetStatusRequest {}).await.unwrap_err().code(),
        Code::Unauthenticated
    );
}

#[tokio::test]
async fn a_collector_reaches_only_its_own_points_until_its_certificate_is_replaced() {
    let host = Host::with_fleet();
    host.ok("certificate create gateway --point north --out north.pem");
    let _sim = host.spawn("sim --network ideal --certificate north.pem");
    host.ok("send check --meter M1 --wait");
    let elsewhere = host.json("send check --meter M3 --expires-in 1s --wait");
    assert_eq!(elsewhere["states"], json!({"expired": 1}));

    let channel = Remote::Folder(host.folder()).connect(Some(&read(&host.path("north.pem")))).await;
    let request = link::ListRostersRequest { points: vec!["south".into()] };
    let mut rosters = LinkClient::new(channel.unwrap()).list_rosters(request).await.unwrap();
    assert_eq!(rosters.get_mut().message().await.unwrap_err().code(), Code::NotFound);

    assert!(
        refused(host.run("certificate create admin --point north --out x.pem")).contains("taken")
    );
    host.ok("certificate create gateway --point north --out newer.pem");
    eventually("the old one is cut off", || host.json("status")["served_point_count"] == 0);
}

#[tokio::test]
async fn clients_that_do_not_read_hold_up_no_command_and_are_limited_in_number() {
    let mut host = Host::serving();
    host.ok(&format!(
        "fleet import {}",
        host.file("big.csv", host.ok("fleet generate --meters 40000"))
    ));
    let mut fleet = narrow_fleet_client(&host, 1024).await;
    let mut unread = Vec::new();
    let refusal = loop {
        let request = bearing(&host.token(), v1::ExportFleetRequest {});
        match fleet.export_fleet(request).await {
            Ok(stream) if unread.len() < 100 => unread.push(stream),
            answer => break answer.map(drop).unwrap_err(),
        }
    };
    assert_eq!(refusal.code(), Code::ResourceExhausted);
    host.start_sim();
    host.ok("send check --meter M0000001 --wait");
}

#[tokio::test]
async fn a_bad_field_is_named_in_the_errors_details() {
    use tonic_types::StatusExt;
    let host = Host::with_fleet();
    let client: Client = host.client().await;
    let start =
        v1::StartOverride { action: v1::SwitchAction::Off.into(), minutes: 1441, switch: 0 };
    let request = v1::CreateCommandRequest {
        instruction: Some(v1::Instruction {
            kind: Some(v1::instruction::Kind::StartOverride(start)),
        }),
        target: Some(v1::Target { serials: vec!["M1".into()], ..Default::default() }),
        ..Default::default()
    };
    let status = client.commands().create_command(request).await.unwrap_err();
    let violations = status.get_details_bad_request().unwrap().field_violations;
    assert_eq!(violations[0].field, "instruction.start_override.minutes");
}
