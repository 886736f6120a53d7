//! No damage to its input makes a parser panic. `SMMS_FUZZ` multiplies the number of tries.

use std::{
    fmt::Debug,
    fs,
    io::Cursor,
    panic::{AssertUnwindSafe, catch_unwind},
    str::FromStr,
};

use smms_fleetfile::{self as fleetfile, FleetFile};
use smms_loadtest::rig::Dice;
use smms_model::{audit::*, han::*, *};
use smms_rpc::Folder;

use crate::host::{Host, text};

pub(crate) fn tries(usual: u64) -> u64 {
    usual * std::env::var("SMMS_FUZZ").map_or(1, |times| times.parse().unwrap())
}

/// `read` says whether it took the input. It must take each sample, and refuse some damage.
#[track_caller]
fn fuzz(samples: &[impl AsRef<[u8]>], usual_tries: u64, read: impl Fn(&[u8]) -> bool) {
    let (mut dice, mut refused) = (Dice::new(1), 0);
    for sample in samples.iter().map(AsRef::as_ref) {
        assert!(read(sample), "not a sound sample: {}", text(sample));
        for _ in 0..tries(usual_tries) {
            let input = dice.mangle_text(sample);
            let taken = catch_unwind(AssertUnwindSafe(|| read(&input)));
            refused += u64::from(!taken.unwrap_or_else(|_| panic!("on {:?}", text(&input))));
        }
    }
    assert!(refused > 0);
}

/// The examples of a page of the manual that are in this language.
fn examples(page: &str, language: &str) -> Vec<String> {
    let page =
        fs::read_to_string(format!("{}/docs/{page}.md", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let blocks = page.split("```").skip(1).step_by(2);
    blocks.filter_map(|it| Some(it.strip_prefix(language)?.strip_prefix('\n')?.into())).collect()
}

#[test]
fn tables() {
    let now = "2026-03-04".parse::<Day>().unwrap().start();
    let mut fleets = examples("fleet-file", "csv");
    fleets.push(
        "NMI;Checksum;Serial;Installed;Status;Parent NMI;FRMP;TNI\r\n\
         =\"6102000001\";;M1;4 March 2024;A;;RED;VBTS\r\n6102000002;;'M2;\"13/01/2025 10:00\";;;;\r\n"
            .into(),
    );
    fuzz(&fleets, 1000, |file| {
        let plan = |it: FleetFile| {
            it.plan(&Registry::default(), now, Sequence(1), &|_| MeterState::default())
        };
        FleetFile::read(file).and_then(plan).is_ok()
    });
    fuzz(&["nmi,checksum\n6102000001,\n'6102000002E1"], 500, |it| {
        fleetfile::Identifiers::open(it).is_ok_and(|lines| lines.count() > 0)
    });
    fuzz(&["6102000001\n6102000002"], 500, |it| fleetfile::read_nmi_list(it).is_ok());
    let (han, tests) = (examples("han", "csv"), examples("loadtest", "csv"));
    fuzz(&han[..1], 1000, |it| fleetfile::read_day_plans(it).is_ok());
    fuzz(&han[1..], 1000, |it| fleetfile::read_rates(it).is_ok());
    fuzz(&tests[..1], 1000, |it| fleetfile::read_contract(it).is_ok());
    fuzz(&tests[1..], 1000, |it| fleetfile::read_caused_events(it, &|_| Ok(())).is_ok());
    fuzz(&examples("sites", "csv"), 1000, |it| fleetfile::read_exchanges(it, &|_| Ok(())).is_ok());
}

#[test]
fn meters_settings() {
    let file = "# Winter\ncontactor.cycle-on = 20\ncontactor.cycle-off = 40\n";
    fuzz(&[file], 500, |it| fleetfile::read_settings(it).is_ok());
    let mut dice = Dice::new(1);
    for setting in Setting::all() {
        let sound = setting.show(&setting.default_value());
        for input in (0..tries(100)).map(|_| text(&dice.mangle_text(sound.as_bytes()))) {
            if let Ok(value) = setting.parse(&input) {
                assert_eq!(
                    setting.parse(&setting.show(&value)).ok(),
                    Some(value),
                    "{setting} = {input:?}"
                );
            }
        }
    }
}

#[test]
fn toml_files() {
    let pages = ["faults", "harm", "keeping-data", "substitution", "validation", "delivery"];
    let scratch = tempfile::tempdir().unwrap();
    let folder = Folder::new(scratch.path());
    fuzz(&pages.map(|page| examples(page, "toml")).concat(), 200, |it| {
        fs::write(folder.settings(), it).unwrap();
        smms_server::Config::load(None, &folder).is_ok()
    });
    fuzz(&examples("simulator", "toml"), 1000, |it| smms_sim::Faults::from_toml(&text(it)).is_ok());
    let networks = include_str!("../crates/sim/data/networks.toml");
    let mesh = networks.split("\n[").find(|it| it.starts_with("urban-mesh")).unwrap();
    fuzz(&[format!("[{mesh}")], 500, |it| smms_sim::Network::from_toml(&text(it)).is_ok());
}

#[test]
fn market_files() {
    let nem12 = format!(
        "100,NEM12,202603040100,MDP1,RED\r\n200,6102000001,E1B1,1,E1,N1,M1,kWh,30,20260401\r\n\
         300,20260302,{0}A,,,20260303010000,\r\n300,20260303,{0}V,,,20260304010000,\r\n\
         400,1,20,A,,\r\n400,21,48,S14,32,Meter fault\r\n500,O,S01,20260303120000,001123.5\r\n900\r\n",
        "1.250,".repeat(48)
    );
    let nem13 = "100,NEM13,202603040100,MDP1,RED\r\n250,6102000001,11,1,11,11,M1,E,000010.5,\
        20260101000000,A,,,000020.5,20260301000000,A,,,10,kWh,20260601,20260302010000,\r\n\
        550,N,,A,\r\n900\r\n";
    let zip = smms_mdff::zipped("a.csv", nem12.as_bytes(), jiff::civil::date(2026, 3, 4).into());
    fuzz(&[nem12.into_bytes(), nem13.into(), zip.unwrap()], 1500, |it| {
        _ = smms_meterdata::read_file(&mut Cursor::new(it), true);
        smms_meterdata::read_file(&mut Cursor::new(it), false).is_ok()
    });
}

#[test]
fn an_audit_file() {
    let host = Host::with_fleet();
    host.ok("audit export --out audit.jsonl");
    fuzz(&[fs::read(host.path("audit.jsonl")).unwrap()], 300, |it| {
        let verifier = Verifier::new(Head::default(), None, false);
        smms_auditfile::verify(it, verifier).is_ok_and(|it| it.fault_count == 0)
    });
}

#[track_caller]
fn word<T: FromStr + Debug>(samples: &[&str]) {
    fuzz(samples, 500, |it| text(it).parse::<T>().is_ok());
}

#[test]
fn words() {
    word::<Nmi>(&["6102000001", "qaaavzzzzz"]);
    word::<smms_nmi::Identifier>(&["6102000001B2"]);
    word::<Suffix>(&["E1"]);
    word::<smms_nmi::Tni>(&["VBTS"]);
    word::<Serial>(&["M-0001"]);
    word::<GroupName>(&["hot-water"]);
    word::<CtRatio>(&["200/5"]);
    word::<Day>(&["2026-03-04"]);
    word::<TimeOfDay>(&["18:30"]);
    word::<CommandId>(&["17"]);
    word::<ExceptionId>(&["20260303-M1-1"]);
    word::<Head>(&[&format!("3:{}", "0a".repeat(32))]);
    word::<Setting>(&["contactor.cycle-on"]);
    word::<MessageText>(&["Peak from 3 pm"]);
    word::<HanDays>(&["weekdays"]);
    word::<HanAction>(&["off"]);
    word::<Price>(&["25.5"]);
    word::<HanDeviceId>(&["00:11:22:33:44:55:66:77"]);
    word::<Mirn>(&["5310000001"]);
}
