//! Fleet files of made-up meters.

use std::io::{self, BufWriter, Write};

use smms_model::{Day, Nmi};

use crate::{Network, chance::Dice};

const HEADER: &str = "nmi,checksum,serial,configuration,switches,collection_point,area,\
    interval_minutes,suffixes,ct_ratio,groups,life_support,tni,frmp,lnsp,mdp,mp,mc,installed";

/// Victorian blocks of a million NMIs each, used in turn.
const NMI_BLOCKS: [u32; 9] = [6102, 6103, 6203, 6204, 6305, 6306, 6407, 6408, 6001];
const NMIS_PER_BLOCK: u32 = 1_000_000;

/// A numbered hot-water group holds at most one meter in this many, so that six of them stay
/// within 12.5% of the fleet: the load that the group levels are tested with.
const METERS_PER_GROUP_MEMBER: u32 = 48;
/// About the share of homes that are registered for life support.
const LIFE_SUPPORT_SHARE: f64 = 0.01;
/// About the share of Australian homes with panels.
const SOLAR_SHARE: f64 = 0.35;
const RETAILERS: [&str; 2] = ["RETAILA", "RETAILB"];

/// How to make a fleet.
#[derive(Clone, Copy, Debug)]
pub struct FleetOptions {
    pub seed: u64,
    /// Every meter's `installed` day.
    pub installed: Day,
    /// The benchmark's fleet: all `1ph` with a `contactor` and 5-minute `E1 B1`, in the group
    /// `hot-water` alone, with no life support.
    pub uniform: bool,
}

struct Kind {
    per_thousand: u64,
    configuration: &'static str,
    switches: &'static str,
    /// Without solar, and with it.
    suffixes: [&'static str; 2],
    ct_ratio: &'static str,
}

const fn kind(
    per_thousand: u64,
    configuration: &'static str,
    switches: &'static str,
    suffixes: [&'static str; 2],
    ct_ratio: &'static str,
) -> Kind {
    Kind { per_thousand, configuration, switches, suffixes, ct_ratio }
}

/// Mostly single-phase homes, over half of them with controlled load. The first is the uniform one.
const KINDS: [Kind; 8] = [
    kind(280, "1ph", "contactor", ["E1", "E1 B1"], ""),
    kind(320, "1ph", "", ["E1", "E1 B1"], ""),
    kind(200, "1ph-2el", "contactor", ["E1 E2", "E1 E2 B1"], ""),
    kind(30, "1ph-2el", "contactor relay1", ["E1 E2", "E1 E2 B1"], ""),
    kind(80, "3ph", "", ["E1", "E1 B1"], ""),
    kind(60, "3ph", "contactor relay1 relay2", ["E1 Q1", "E1 B1 Q1 K1"], ""),
    kind(20, "3ph-ct", "", ["E1 Q1", "E1 B1 Q1 K1"], "200/5"),
    kind(10, "3ph-ct-contactor", "", ["E1 Q1", "E1 B1 Q1 K1"], "800/5"),
];

/// One meter's draw.
struct Row {
    kind: &'static Kind,
    solar: bool,
    interval: u32,
    life_support: bool,
    retailer: &'static str,
}

impl Row {
    fn draw(dice: &mut Dice, uniform: bool) -> Self {
        let retailer = RETAILERS[dice.below(RETAILERS.len() as u64) as usize];
        if uniform {
            return Self {
                kind: &KINDS[0],
                solar: true,
                interval: 5,
                life_support: false,
                retailer,
            };
        }
        let mut left = dice.below(1000);
        let drawn =
            |kind: &&Kind| left.checked_sub(kind.per_thousand).map(|it| left = it).is_none();
        let kind = KINDS.iter().find(drawn).unwrap_or(&KINDS[0]);
        let interval = match dice.below(10) {
            0..6 => 5,
            6 => 15,
            _ => 30,
        };
        let life_support = dice.chance(LIFE_SUPPORT_SHARE) && kind.ct_ratio.is_empty();
        Self { kind, solar: dice.chance(SOLAR_SHARE), interval, life_support, retailer }
    }

    fn has_hot_water(&self) -> bool {
        self.kind.switches.starts_with("contactor")
    }
}

fn rows(meters: u32, options: FleetOptions) -> impl Iterator<Item = Row> {
    let mut dice = Dice::new(options.seed);
    (0..meters).map(move |_| Row::draw(&mut dice, options.uniform))
}

/// The N of the groups `hot-water-1` to `hot-water-N` in such a fleet. Below 48 meters, each
/// has one member.
pub fn hot_water_groups(meters: u32, options: FleetOptions) -> u32 {
    if options.uniform {
        return 0;
    }
    let members = rows(meters, options).filter(Row::has_hot_water).count() as u32;
    members.div_ceil((meters / METERS_PER_GROUP_MEMBER).max(1))
}

/// Writes a fleet file. Row `n`, from 1, has the serial `M` and `n` in seven digits. The points
/// are `CP-001` and so on, with the groups `feeder-1` and so on.
///
/// Nine million meters or more are refused as `InvalidInput`: the NMI blocks hold no more.
pub fn generate_fleet(
    meters: u32,
    network: &Network,
    options: FleetOptions,
    out: impl Write,
) -> io::Result<()> {
    let most = NMI_BLOCKS.len() as u32 * NMIS_PER_BLOCK - 1;
    if meters > most {
        let cause = format!("A generated fleet has at most {most} meters, not {meters}.");
        return Err(io::Error::new(io::ErrorKind::InvalidInput, cause));
    }
    let (mut out, installed) = (BufWriter::new(out), options.installed.to_string());
    // Dealt in turn, so that each group is spread evenly over the points.
    let mut hot_water = (1..=hot_water_groups(meters, options)).cycle();
    writeln!(out, "{HEADER}")?;
    for (number, row) in (1_u32..).zip(rows(meters, options)) {
        let block = NMI_BLOCKS[(number / NMIS_PER_BLOCK) as usize];
        let nmi = format!("{block}{:06}", number % NMIS_PER_BLOCK);
        let checksum = nmi.parse::<Nmi>().map_err(io::Error::other)?.checksum();
        let point = (number - 1) / network.meters_per_point() + 1;
        let Kind { configuration, switches, suffixes, ct_ratio, .. } = row.kind;
        let (interval, suffixes) = (row.interval, suffixes[usize::from(row.solar)]);
        write!(out, "{nmi},{checksum},M{number:07},{configuration},{switches},CP-{point:03},")?;
        write!(out, "urban,{interval},{suffixes},{ct_ratio},")?;
        match row.has_hot_water().then(|| hot_water.next()) {
            Some(None) => write!(out, "hot-water")?,
            Some(Some(group)) => write!(out, "hot-water hot-water-{group} feeder-{point}")?,
            None => write!(out, "feeder-{point}")?,
        }
        let (life_support, retailer) = (if row.life_support { "yes" } else { "no" }, row.retailer);
        writeln!(
            out,
            ",{life_support},VBTS,{retailer},NETWORKA,METERDATA,METERFIT,METERCO,{installed}"
        )?;
    }
    out.flush()
}
