//! The meters under test, and the choice of them for a load.

use std::fmt::Write;

use smms_model::{Configuration, Day, GroupName, Serial, Switch};
use smms_sim::{FleetOptions, generate_fleet};

use super::{Result, Simulation, unfit};
use crate::rig::Dice;

/// A meter, and which loads it can take.
pub(super) struct Site {
    pub(super) serial: Serial,
    pub(super) point: usize,
    pub(super) channels: usize,
    pub(super) has_e1: bool,
    pub(super) has_contactor: bool,
    /// Such a site gets nothing that switches.
    pub(super) life_support: bool,
    /// It has a supply contactor that is closed, and no life support.
    pub(super) can_be_cut_off: bool,
    /// What the test setting was before the run is known.
    pub(super) can_be_configured: bool,
    pub(super) in_override_group: bool,
    pub(super) installed: Day,
}

/// A meter is known by its place among the sites, which go point by point.
pub(super) struct Fleet {
    pub(super) sites: Vec<Site>,
    /// How many meters the loads are shares of. A test group has fewer.
    pub(super) population: usize,
    /// The one group that commands may name. Without it, the loads form their own.
    pub(super) test_group: Option<GroupName>,
    pub(super) formed: Vec<(GroupName, Vec<usize>)>,
}

impl Fleet {
    /// With its file. The sites come from that, so that nothing depends on the head-end's registry.
    pub(super) fn generate(
        simulation: &Simulation,
        seed: u64,
        installed: Day,
    ) -> Result<(Self, String)> {
        let (options, mut file) = (FleetOptions { seed, installed, uniform: false }, Vec::new());
        generate_fleet(simulation.meters, &simulation.network, options, &mut file)
            .map_err(unfit)?;
        let generated = String::from_utf8(file).map_err(unfit)?;
        let [serial, configuration, switches, suffixes, life_support] = columns(
            &generated,
            ["serial", "configuration", "switches", "suffixes", "life_support"],
        )?;
        let site = |(place, line): (usize, &str)| {
            let cells = Vec::from_iter(line.split(','));
            let configuration: Configuration = cells[configuration].parse()?;
            Ok(Site {
                serial: cells[serial].parse()?,
                point: place / simulation.network.meters_per_point() as usize,
                channels: cells[suffixes].split(' ').count(),
                has_e1: cells[suffixes].split(' ').any(|it| it == "E1"),
                has_contactor: cells[switches].split(' ').any(|it| it == Switch::Contactor.word()),
                can_be_cut_off: configuration.has_supply_contactor() && cells[life_support] == "no",
                life_support: cells[life_support] != "no",
                can_be_configured: true,
                in_override_group: false,
                installed,
            })
        };
        let sites: Vec<Site> =
            generated.lines().skip(1).enumerate().map(site).collect::<Result<_>>()?;
        let population = sites.len();
        Ok((Self { sites, population, test_group: None, formed: Vec::new() }, generated))
    }

    /// The generated file, with the groups and days of installation that the loads need.
    pub(super) fn file(&self, generated: &str) -> Result<String> {
        let [groups, installed] = columns(generated, ["groups", "installed"])?;
        let mut joined = vec![String::new(); self.sites.len()];
        for (group, members) in &self.formed {
            members.iter().for_each(|meter| joined[*meter].extend([" ", group.as_str()]));
        }
        let mut lines = generated.lines();
        let mut file = format!("{}\n", lines.next().unwrap_or_default());
        for ((line, site), joined) in lines.zip(&self.sites).zip(joined) {
            for (column, cell) in line.split(',').enumerate() {
                file.push_str(if column == 0 { "" } else { "," });
                match column {
                    _ if column == groups => file.extend([cell, &joined]),
                    _ if column == installed => {
                        write!(file, "{}", site.installed).map_err(unfit)?
                    }
                    _ => file.push_str(cell),
                }
            }
            file.push('\n');
        }
        Ok(file)
    }

    /// Ascending.
    pub(super) fn suited(&self, suits: fn(&Site) -> bool) -> Vec<usize> {
        (0..self.sites.len()).filter(|it| suits(&self.sites[*it])).collect()
    }

    /// Those on as few neighbouring points as hold `count` of them, from a point drawn at random.
    pub(super) fn cluster<'a>(
        &self,
        suited: &'a [usize],
        count: usize,
        dice: &mut Dice,
    ) -> &'a [usize] {
        let Some(spare) = suited.len().checked_sub(count).filter(|_| count > 0) else {
            return suited;
        };
        let point = |place: usize| self.sites[suited[place]].point;
        let first = point(dice.below(spare as u64 + 1) as usize);
        let from = suited.partition_point(|it| self.sites[*it].point < first);
        let last = point(from + count - 1);
        &suited[from..suited.partition_point(|it| self.sites[*it].point <= last)]
    }

    /// Up to `count` different meters, each drawn from its own stretch of the fleet,
    /// in an order that goes round the points.
    pub(super) fn spread(&self, suited: &[usize], count: usize, dice: &mut Dice) -> Vec<usize> {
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
