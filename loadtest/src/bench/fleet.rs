//! The uniform fleet: what is registered, and what each meter holds.

use std::{iter, sync::Arc};

use bytes::Bytes;
use smms_model::{ChannelDay, Day, Serial, link::RosterMeter};
use smms_proto::{link::v1 as link, v1};
use smms_sim::{FleetOptions, Network, Simulator, generate_fleet, meter_day};

use super::{
    error::{Result, broken, check},
    process::Process,
};

/// Every meter of the uniform fleet is in it.
pub(super) const GROUP: &str = "hot-water";
const SEED: u64 = 1;
/// As `smms fleet import` sends them.
const PIECE_BYTES: usize = 256 << 10;

#[derive(Clone)]
pub(super) struct Fleet {
    /// The one day that there is to read.
    pub(super) day: Day,
    /// In the order of the file, which is ascending.
    pub(super) serials: Arc<[Serial]>,
    network: Network,
    /// The meters differ only in their serials.
    model: RosterMeter,
}

impl Fleet {
    pub(super) fn new(meters: u32, installed: Day) -> Result<Self> {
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
        Ok(Self { day: installed, serials, network, model: model.try_into().map_err(broken)? })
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

    /// What a meter measured on the day, worked out with no help from the server.
    pub(super) fn held(&self, serial: Serial) -> Vec<ChannelDay> {
        meter_day(SEED, &RosterMeter { serial, ..self.model.clone() }, self.day)
    }

    pub(super) async fn import(&self, server: &Process) -> Result<()> {
        let options = FleetOptions { seed: SEED, installed: self.day, uniform: true };
        let (meters, mut file) = (self.count(), Vec::new());
        generate_fleet(meters, &self.network, options, &mut file).map_err(broken)?;
        let mut rest = Bytes::from(file);
        let pieces = iter::from_fn(move || {
            let data = rest.split_to(rest.len().min(PIECE_BYTES));
            let piece =
                v1::ImportFleetRequest { data, validate_only: false, last: rest.is_empty() };
            (!piece.data.is_empty()).then_some(piece)
        });
        let answer = server.client.fleet().import_fleet(tokio_stream::iter(pieces)).await?;
        let added = answer.into_inner().added;
        check(added == meters, || format!("The import added {added} meters of {meters}."))?;
        server.come_to_rest().await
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
