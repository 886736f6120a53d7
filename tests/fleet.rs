//! The registry, through files and the API.

use serde_json::json;
use smms_proto::v1;
use tonic::Code;

use crate::host::{FLEET, Host, refused, smms, succeeded};

#[test]
fn an_import_with_bad_rows_names_them_and_changes_nothing() {
    let host = Host::serving();
    let file = format!("{FLEET}6.1E+09,M5,1ph,,south,E1,,,no\n6102000006,M6,4ph,,south,E1,,,no\n");
    let error = refused(host.run(&format!("fleet import {}", host.file("bad.csv", file))));
    assert!(
        error.contains("bad.csv line 6, column nmi") && error.contains("spreadsheet"),
        "{error}"
    );
    assert!(error.contains("bad.csv line 7, column configuration"), "{error}");
    assert_eq!(host.json("status")["meter_count"], 0);
}

#[test]
fn a_file_with_thousands_of_bad_rows_still_gets_its_message() {
    let host = Host::serving();
    let rows: String = (0..5000).map(|row| format!("6.1E+09,M{row}\n")).collect();
    let file = host.file("bad.csv", format!("nmi,serial\n{rows}"));
    let error = refused(host.run(&format!("fleet import {file}")));
    assert!(error.contains("5000 problems") && error.contains("line 2, column nmi"), "{error}");
}

#[test]
fn an_export_imports_as_unchanged_also_after_a_restart() {
    let mut host = Host::serving();
    let file = host.file("made-up.csv", host.ok("fleet generate --meters 3000"));
    assert_eq!(host.json(&format!("fleet import {file} --dry-run"))["added"], 3000);
    assert_eq!(host.json("status")["meter_count"], 0);
    host.ok(&format!("fleet import {file}"));
    host.restart();
    host.ok("fleet export --out export.csv");
    assert_eq!(host.json("fleet import export.csv")["unchanged"], 3000);
    let listed = host.json("fleet list --point CP-002 --limit 3000");
    assert_eq!(listed["meters"].as_array().unwrap().len(), 500);
}

#[test]
fn a_site_keeps_the_history_of_its_facts() {
    let mut host = Host::with_fleet();
    host.ok(&format!(
        "fleet import {}",
        host.file("new.csv", "nmi,serial,frmp\n6102000003,M3,RETAILB\n")
    ));
    host.restart();
    let site = host.json("fleet show 6102000003");
    assert_eq!(
        (&site["history"][0]["fact"], &site["history"][0]["after"]),
        (&json!("frmp"), &json!("RETAILB"))
    );
    assert_eq!(site["life_support"], true);
}

#[test]
fn a_meter_that_left_a_group_is_not_shed_with_it() {
    let mut host = Host::with_fleet();
    host.start_sim();
    host.ok("group create street --nmi 6102000001 6102000002");
    host.ok("group remove street --meter M2");
    let shed = host.json("send override --action off --minutes 5 --group street --wait");
    assert_eq!(shed["states"], json!({"done": 1}));
    assert_eq!(host.movements(), ["M1,contactor,off"]);
}

#[tokio::test]
async fn an_upload_that_is_cut_short_imports_nothing() {
    let host = Host::serving();
    let piece = v1::ImportFleetRequest { data: FLEET.into(), validate_only: false, last: false };
    let answer = host.client().await.fleet().import_fleet(tokio_stream::iter([piece])).await;
    assert_eq!(answer.unwrap_err().code(), Code::InvalidArgument);
    assert_eq!(host.json("status")["meter_count"], 0);
}

#[test]
fn an_nmi_is_checked_with_no_server() {
    let check = |id: &str| smms().args(["nmi", "check", id, "--json"]).output().unwrap();
    let good: serde_json::Value = serde_json::from_str(&succeeded(check("2001985732E1"))).unwrap();
    assert_eq!((&good[0]["checksum"], &good[0]["valid"]), (&json!(8), &json!(true)));
    assert_eq!(check("20019857323").status.code(), Some(1));
}
