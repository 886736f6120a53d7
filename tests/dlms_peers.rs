//! Our collector against an independent meter, and an independent client against our meter.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use crate::{dlms::*, host::*, outside::python};

const KEYS: &str = "serial,encryption_key,authentication_key,password\n\
    PYD0000000001,000102030405060708090A0B0C0D0E0F,D0D1D2D3D4D5D6D7D8D9DADBDCDDDEDF,12345678";

/// Probes it, registers it with the drafted profile, reads its day and opens its contactor.
fn with_pydlms(transport: &str, security: &str) -> (Host, [Process; 2]) {
    let host = Host::serving().keeping_keys("");
    let mut command = Command::new("python3");
    command.args([
        "-B",
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/pydlms_meter.py"),
        transport,
        security,
    ]);
    command.arg(yesterday().start().since_1970().as_secs().to_string()).arg(host.path("received"));
    let (mut meter, mut port) =
        (Process(command.stdout(Stdio::piped()).spawn().unwrap()), String::new());
    BufReader::new(meter.0.stdout.take().unwrap()).read_line(&mut port).unwrap();
    let address = format!("127.0.0.1:{}", port.trim());

    fs::create_dir(host.path("meters")).unwrap();
    host.file("meters/keys.csv", KEYS);
    let found = host.json(&format!("probe {address} --keys meters/keys.csv --authentication {security} --timeout 2 --draft pydlms.toml"));
    assert_eq!(
        [&found["serial"], &found["transport"], &found["suffixes"]],
        ["PYD0000000001", transport, "E1"],
        "{found}"
    );
    host.ok("model add pydlms.toml");
    host.file("meters/fleet.csv", format!("nmi,serial,model,switches,interval_minutes,installed\n6102000001,PYD0000000001,pydlms,,15,{}", yesterday()));
    host.file("meters/addresses.csv", format!("serial,address\nPYD0000000001,{address}"));
    host.file("meters/collector.toml", "addresses = 'addresses.csv'");
    let collector = collecting(&host);
    wait_for_days(&host, 1);
    assert_eq!(exported(&host), [Vec::from_iter(1..=96)]);

    host.ok("send supply open --nmi 6102000001 --wait");
    let scheme = if transport == "hdlc" { "tcp+hdlc" } else { "tcp" };
    let own_client =
        format!("read {scheme}://{address} --obis 0.0.96.3.10.255 --class 70 --attr 2");
    assert_has(
        &succeeded(Command::new("pydlms").args(own_client.split(' ')).output().unwrap()),
        "False",
    );
    (host, [meter, collector])
}

#[test]
#[ignore = "needs python3 with pydlms-client"]
fn pydlms_is_read_and_switched_ciphered_over_hdlc() {
    let (host, _running) = with_pydlms("hdlc", "gmac");
    assert_has(&host.ok("send check --nmi 6102000001 --wait"), "230.1 V");
}

#[test]
#[ignore = "needs python3 with pydlms-client"]
fn pydlms_is_read_switched_and_sent_an_image_ciphered_over_the_wrapper() {
    let (host, _running) = with_pydlms("wrapper", "gmac");
    let image = Vec::from_iter((0..20_000_u32).map(|it| (it * 7 % 251) as u8));
    host.file("image.bin", &image);
    host.ok("image keygen maker.key");
    host.ok("image trust maker maker.key.pub");
    host.ok("image add image.bin --component meter --version 2.0 --key maker.key");
    host.ok("send upgrade --component meter --version 2.0 --nmi 6102000001");
    eventually("it has the whole image", || {
        fs::read(host.path("received")).is_ok_and(|it| it == image)
    });
}

#[test]
#[ignore = "needs python3 with pydlms-client"]
fn pydlms_is_read_and_switched_with_a_password_in_general_blocks_and_with_no_security() {
    with_pydlms("wrapper", "lls");
    with_pydlms("hdlc", "none");
}

#[test]
#[ignore = "needs python3 with gurux-dlms"]
fn gurux_reads_what_our_collector_does_and_switches_our_meter() {
    let mut host = Host::serving().keeping_keys("");
    start_meters(&mut host, "--meters 1");
    let collector = collecting(&host);
    wait_for_days(&host, 1);
    drop(collector);
    let energy =
        Vec::from_iter(exported(&host).iter().map(|it| it.iter().sum::<u64>().to_string()))
            .join(" ");
    for (security, transport) in
        ["none", "lls", "gmac"].into_iter().flat_map(|it| [(it, ""), (it, "--hdlc")])
    {
        start_meters(&mut host, &format!("--meters 1 --security {security} {transport}"));
        let line = format!(
            "tests/gurux_client.py {} {security} {}",
            host.path("meters").display(),
            yesterday()
        );
        // Its control mode only arms.
        assert_eq!(python(&line, &[]).trim(), format!("D0000001 {energy} 1 0 2"));
    }
    assert_eq!(host.movements(), ["D0000001,supply,open"; 6]);
}

#[test]
#[ignore = "needs python3 with gurux-dlms, and 11,000 open files"]
fn one_collector_holds_5000_ciphered_sessions_at_once() {
    let line = format!("tests/dlms_benchmark.py {} 5000", env!("CARGO_BIN_EXE_smms"));
    let figures: serde_json::Value = serde_json::from_str(&python(&line, &[])).unwrap();
    assert_eq!(figures["sessions_at_once"], 5000);
}
