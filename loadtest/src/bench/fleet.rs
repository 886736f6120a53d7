//! The uniform fleet: what is registered, and what each meter holds.

use std::sync::Arc;

use smms_model::{ChannelDay, Day, DayRange, Nmi, Serial, link::RosterMeter};
use smms_proto::{link::v1 as link, v1};
use smms_sim::{FleetOptions, Network, Simulator, generate_fleet, meter_day};

use super::error::{Result, broken, check};

/// Every meter of the uniform fleet is in it.
pub(super) const GROUP: &str = "hot-water";
const SEED: u64 = 1;
/// A prime above any fleet's size, so stepping by it reaches every meter once.
const STRIDE: usize = 2_654_435_761;

#[derive(Clone)]
pub(super) struct Fleet {
    /// What there is to read: from the meters' installation until yesterday.
    pub(super) days: DayRange,
    /// In the order of the file, which is ascending.
    pub(super) serials: Arc<[Serial]>,
    network: Network,
    /// The meters differ only in their serials.
    model: RosterMeter,
}

impl Fleet {
    pub(super) fn new(meters: u32, installed: Day, yesterday: Day) -> Result<Self> {
        let days = DayRange::new(installed, yesterday).ok_or_else(|| broken("it needs a day."))?;
        let serial = |number| format!("M{number:07}").parse::<Serial>().map_err(broken);
        let serials: Arc<[Serial]> = (1..=meters).map(serial).collect::<Result<_>>()?;
        let model = link::RosterMeter {
            serial: serials.first().ok_or_else(|| broken("it needs a meter."))?.to_string(),
            configuration: v1::Configuration::SinglePhase.into(),
            switches: vec![v1::Switch::Contactor.into()],
            interval_minutes: 5,
            suffixes: "E1B1".into(),
            installed_day: installed.number(),
            ..Default::default()
        };
        let network = Network::named("ideal").map_err(broken)?;
        Ok(Self { days, serials, network, model: model.try_into().map_err(broken)? })
    }

    pub(super) fn count(&self) -> u32 {
        self.serials.len() as u32
    }

    pub(super) fn points(&self) -> usize {
        self.count().div_ceil(self.network.meters_per_point()) as usize
    }

    pub(super) fn simulator(&self) -> Simulator {
        Simulator::new(self.network.clone(), SEED)
    }

    pub(super) fn channels_per_meter(&self) -> usize {
        self.model.spec.suffixes().len()
    }

    pub(super) fn values_per_meter_day(&self) -> usize {
        self.channels_per_meter() * self.model.spec.interval().per_day()
    }

    /// The index of each meter, in an order that jumps about the fleet.
    pub(super) fn scattered(&self) -> impl Iterator<Item = usize> + use<> {
        let count = self.serials.len();
        (0..count).map(move |step| step * STRIDE % count)
    }

    /// What a meter measured on a day, worked out with no help from the server.
    pub(super) fn held(&self, serial: Serial, day: Day) -> Vec<ChannelDay> {
        meter_day(SEED, &RosterMeter { serial, ..self.model.clone() }, day)
    }

    pub(super) fn file(&self) -> Result<Vec<u8>> {
        let options = FleetOptions { seed: SEED, installed: self.days.first(), uniform: true };
        let mut file = Vec::new();
        generate_fleet(self.count(), &self.network, options, &mut file).map_err(broken)?;
        Ok(file)
    }

    /// In the order of the serials.
    pub(super) fn nmis(&self) -> Result<Vec<Nmi>> {
        let file = self.file()?;
        let rows = csv::Reader::from_reader(&file[..]).into_records();
        rows.map(|row| row.map_err(broken)?[0].parse().map_err(broken)).collect()
    }
}

/// An override that outlasts any run.
pub(super) fn switching(on: bool, target: v1::Target) -> v1::CreateCommandRequest {
    let action = if on { v1::SwitchAction::On } else { v1::SwitchAction::Off };
    let start = v1::StartOverride { action: action.into(), minutes: 1440, ..Default::default() };
    v1::CreateCommandRequest {
        instruction: Some(v1::Instruction {
            kind: Some(v1::instruction::Kind::StartOverride(start)),
        }),
        target: Some(target),
        ..Default::default()
    }
}

pub(super) fn check_done(command: &v1::Command, meters: u32) -> Result<()> {
    let done = [v1::StateCount { state: v1::DeliveryState::Done.into(), count: meters }];
    check(command.states == done, || {
        let states = Vec::from_iter(command.states.iter().map(|it| (it.state(), it.count)));
        format!("Command {} should be done at {meters} meters, but is {states:?}.", command.id)
    })
}
