//! Fleet files and lists of NMIs through the crate's public face. Every fixture is made up.

mod dates;
mod identifiers;
mod importing;
mod laws;
mod limits;
mod nmi_lists;
mod refusals;
mod settings;
mod spellings;

use smms_fleetfile::{BadFile, Columns, FleetFile, Plan};
use smms_model::{Day, MeterId, Registry, Sequence, Timestamp};

const HEADER: &str = "nmi,checksum,serial,configuration,switches,collection_point,area,\
    interval_minutes,suffixes,ct_ratio,groups,life_support,tni,frmp,lnsp,mdp,mp,mc,installed\n";

/// Every column, exactly as an export spells it.
const ROWS: &str = "\
6102000001,8,M1,1ph,,CP-1,urban,30,E1,,,no,VBTS,RETAILA,NETA,DATA,FIT,CO,2024-03-04
6102000002,4,M2,1ph-2el,contactor relay1,CP-1,urban,5,E1 E2 B1,,hot-water feeder-1,yes,VBTS,RETAILB,NETA,DATA,FIT,CO,2025-07-21
6102000003,2,M3,3ph-ct,,CP-2,urban,15,E1 Q1,200/5,feeder-1,no,,,,,,,2023-11-30
6102000003,2,M4,1ph,contactor,CP-2,urban,30,E2,,hot-water,no,,,,,,,2023-11-30
VAAA000010,5,0000010,1ph,contactor,CP-3,rural,30,E1,,,no,VBTS,RETAILA,NETA,DATA,FIT,CO,2021-09-13
";

fn sample() -> String {
    format!("{HEADER}{ROWS}")
}

/// A registry that takes one import a day, from 2026-03-01.
#[derive(Default)]
struct Fleet {
    registry: Registry,
    imports: u64,
    /// The membership version that every meter has confirmed.
    confirmed: u32,
}

impl Fleet {
    fn from(file: impl AsRef<[u8]>) -> Self {
        let mut fleet = Self::default();
        fleet.import(file);
        fleet
    }

    fn now(&self) -> Timestamp {
        ("2026-03-01".parse::<Day>().expect("a day") + self.imports as i32).start()
    }

    fn plan(&self, file: impl AsRef<[u8]>) -> Result<Plan, BadFile> {
        let sequence = Sequence(self.imports + 1);
        FleetFile::read(file.as_ref())?.plan(&self.registry, self.now(), sequence, &|_| {
            smms_model::MeterState { groups_confirmed: self.confirmed, ..Default::default() }
        })
    }

    #[track_caller]
    fn import(&mut self, file: impl AsRef<[u8]>) -> Plan {
        let plan = self.plan(file).expect("the file is sound");
        self.registry.apply(&plan.change);
        self.imports += 1;
        plan
    }

    fn id(&self, serial: &str) -> MeterId {
        self.registry.find_meter(serial.parse().expect("a serial")).expect("a registered meter")
    }

    fn remove(&mut self, serial: &str) {
        let id = self.id(serial);
        let meter =
            smms_model::Meter { removed: Some(self.now()), ..self.registry.meter(id).clone() };
        self.registry
            .apply(&smms_model::RegistryChange { meters: vec![(id, meter)], ..Default::default() });
    }

    fn export(&self) -> String {
        let mut out = Vec::new();
        Columns::Usual.write_header(&mut out);
        for id in 0..self.registry.meters().len() {
            Columns::Usual.write_meter(&self.registry, MeterId(id as u32), &mut out);
        }
        String::from_utf8(out).expect("an export is text")
    }

    /// One cell of the export.
    fn cell(&self, serial: &str, column: &str) -> String {
        let mut row = Vec::new();
        Columns::Usual.write_meter(&self.registry, self.id(serial), &mut row);
        let row = String::from_utf8_lossy(&row);
        let mut cells = HEADER.trim_end().split(',').zip(row.trim_end().split(','));
        cells.find(|(name, _)| *name == column).expect("a column").1.to_owned()
    }

    #[track_caller]
    fn assert_refused(&self, file: impl AsRef<[u8]>, expected: &str) {
        assert_has(&self.plan(file).expect_err(expected).to_string(), expected);
    }

    fn warnings(&self, file: &str) -> String {
        self.plan(file).expect("the file is sound").summary.warnings.join("\n")
    }
}

/// A file of one meter, `M1`, with one further cell.
fn with_cell(column: &str, cell: &str) -> String {
    format!("nmi,serial,{column}\n6102000001,M1,\"{cell}\"\n")
}

#[track_caller]
fn assert_has(text: &str, expected: &str) {
    assert!(text.contains(expected), "wanted {expected:?} in {text:?}");
}

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, expected: &str) {
    Fleet::default().assert_refused(file, expected);
}
