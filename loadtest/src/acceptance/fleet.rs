//! The generated fleet, and the choice of meters for a load.

use std::fmt::Write;

use smms_headend::FleetFile;
use smms_model::{Configuration, Day, GroupName, Serial, Switch};
use smms_sim::{FleetOptions, generate_fleet};

use super::{Plan, Result, unfit};
use crate::rig::Dice;

/// A meter as the fleet file has it, so that nothing here depends on the head-end's registry.
pub(super) struct Site {
    pub(super) serial: Serial,
    pub(super) point: usize,
    pub(super) channels: usize,
    pub(super) has_contactor: bool,
    pub(super) can_be_disconnected: bool,
    /// The load test's own group, if it is in one.
    pub(super) group: Option<GroupName>,
    pub(super) installed: Day,
}

/// A meter is known by its place among the sites, which go point by point.
pub(super) struct Fleet {
    pub(super) sites: Vec<Site>,
    generated: String,
}

impl Fleet {
    pub(super) fn generate(plan: &Plan, installed: Day) -> Result<Self> {
        let (options, mut file) =
            (FleetOptions { seed: plan.seed, installed, uniform: false }, Vec::new());
        generate_fleet(plan.meters, &plan.network, options, &mut file).map_err(unfit)?;
        let generated = String::from_utf8(file).map_err(unfit)?;
        let [serial, configuration, switches, suffixes, life_support] = columns(
            &generated,
            ["serial", "configuration", "switches", "suffixes", "life_support"],
        )?;
        let site = |(place, line): (usize, &str)| {
            let cells = Vec::from_iter(line.split(','));
            let configuration: Configuration = cells[configuration].parse().map_err(unfit)?;
            Ok(Site {
                serial: cells[serial].parse().map_err(unfit)?,
                point: place / plan.network.meters_per_point() as usize,
                channels: cells[suffixes].split(' ').count(),
                has_contactor: cells[switches].split(' ').any(|it| it == Switch::Contactor.word()),
                can_be_disconnected: configuration.has_supply_contactor()
                    && cells[life_support] == "no",
                group: None,
                installed,
            })
        };
        let sites = generated.lines().skip(1).enumerate().map(site).collect::<Result<_>>()?;
        Ok(Self { sites, generated })
    }

    /// The generated file, with the groups and days of installation that the loads need.
    pub(super) fn take_file(&mut self) -> Result<FleetFile> {
        let generated = std::mem::take(&mut self.generated);
        let [groups, installed] = columns(&generated, ["groups", "installed"])?;
        let mut lines = generated.lines();
        let mut file = format!("{}\n", lines.next().unwrap_or_default());
        for (line, site) in lines.zip(&self.sites) {
            for (column, cell) in line.split(',').enumerate() {
                let comma = if column == 0 { "" } else { "," };
                match &site.group {
                    Some(group) if column == groups => write!(file, "{comma}{cell} {group}"),
                    _ if column == installed => write!(file, "{comma}{}", site.installed),
                    _ => write!(file, "{comma}{cell}"),
                }
                .map_err(unfit)?;
            }
            file.push('\n');
        }
        FleetFile::read(file.as_bytes()).map_err(unfit)
    }

    /// Up to `count` different meters that suit, each drawn from its own stretch of the fleet,
    /// in an order that goes round the points.
    pub(super) fn spread(
        &self,
        count: usize,
        suits: fn(&Site) -> bool,
        dice: &mut Dice,
    ) -> Vec<usize> {
        let suited = Vec::from_iter((0..self.sites.len()).filter(|it| suits(&self.sites[*it])));
        let count = count.min(suited.len());
        let draw = |stretch: usize| {
            let [from, to] = [stretch, stretch + 1].map(|it| it * suited.len() / count);
            suited[from + dice.below((to - from) as u64) as usize]
        };
        let drawn = Vec::from_iter((0..count).map(draw));
        let mut turns = Vec::with_capacity(count);
        for point in drawn.chunk_by(|a, b| self.sites[*a].point == self.sites[*b].point) {
            // A point's turns are evenly spaced, and its own phase keeps them from the others'.
            let phase = dice.below(count as u64) as usize;
            let turn =
                |(rank, meter): (usize, &usize)| ((rank * count + phase) / point.len(), *meter);
            turns.extend(point.iter().enumerate().map(turn));
        }
        turns.sort_unstable();
        turns.into_iter().map(|(_, meter)| meter).collect()
    }
}

fn columns<const N: usize>(file: &str, names: [&str; N]) -> Result<[usize; N]> {
    let (header, mut places) = (file.lines().next().unwrap_or_default(), [0; N]);
    for (place, name) in places.iter_mut().zip(names) {
        let found = header.split(',').position(|it| it == name);
        *place = found.ok_or_else(|| unfit(format!("the fleet has no column {name}.")))?;
    }
    Ok(places)
}
