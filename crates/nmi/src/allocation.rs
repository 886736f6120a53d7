//! Who holds which block of NMIs, after AEMO's allocation list of 2017.
//!
//! Blocks have been issued since, so an NMI outside the list earns a warning, never a refusal.

use std::sync::LazyLock;

use crate::{Nmi, NmiRange};

const GAS: &str = "gas";
const RESERVED: &str = "reserved";
const EMBEDDED: &str = "embedded networks";

/// What the networks of the list are called, by their participant ids.
const NETWORKS: [(&str, &str); 14] = [
    ("ACTEWP", "ActewAGL"),
    ("CNRGYP", "Essential Energy"),
    ("ENERGYAP", "Ausgrid"),
    ("INTEGP", "Endeavour Energy"),
    ("ERGONETP", "Ergon Energy"),
    ("ENERGEXP", "Energex"),
    ("UMPLP", "SA Power Networks"),
    ("AURORAP", "TasNetworks"),
    ("CITIPP", "CitiPower"),
    ("EASTERN", "AusNet Services"),
    ("POWCP", "Powercor"),
    ("SOLARISP", "Jemena"),
    ("UNITED", "United Energy"),
    ("Northern Territory", "Power and Water"),
];

/// Each prefix with its holder, sorted by prefix. No prefix begins another.
static BLOCKS: LazyLock<Vec<(&[u8], Holder)>> = LazyLock::new(|| {
    let mut blocks = Vec::new();
    for row in include_str!("../data/ranges.csv").lines().skip(1) {
        let mut cells = row.split(',');
        let [name, state, prefixes] = [(); 3].map(|()| cells.next().unwrap_or_default());
        let holder = Holder { name, state: (!state.is_empty()).then_some(state) };
        blocks.extend(prefixes.split_whitespace().map(|prefix| (prefix.as_bytes(), holder)));
    }
    blocks.sort_by_key(|&(prefix, _)| prefix);
    blocks
});

/// The holder of a block of NMIs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Holder {
    /// A network's participant id or name, or `embedded networks`, `gas` or `reserved`.
    pub name: &'static str,
    /// The state or territory, such as `VIC`, if the block belongs to one.
    pub state: Option<&'static str>,
}

impl Holder {
    /// Every range of the list with its holder, in order.
    pub fn list() -> impl Iterator<Item = (NmiRange, Holder)> {
        BLOCKS.iter().map(|&(prefix, holder)| (range_of(prefix), holder))
    }

    /// The electricity network's name as people know it, such as `CitiPower`.
    pub fn network(&self) -> Option<&'static str> {
        let known = NETWORKS.iter().find(|row| row.0 == self.name).map(|row| row.1);
        (!matches!(self.name, GAS | RESERVED | EMBEDDED)).then_some(known.unwrap_or(self.name))
    }

    /// Whether AEMO keeps these NMIs for the children of embedded networks (2.1 c).
    pub fn is_for_children(&self) -> bool {
        self.name == EMBEDDED
    }
}

/// A prefix of four letters names an alphanumeric block. After any other, only digits follow.
fn range_of(prefix: &[u8]) -> NmiRange {
    let is_block_name = prefix.len() == 4 && prefix.iter().all(u8::is_ascii_alphabetic);
    let padded = |rest| Nmi(std::array::from_fn(|place| *prefix.get(place).unwrap_or(&rest)));
    NmiRange::new(padded(b'0'), padded(if is_block_name { b'Z' } else { b'9' }))
        .expect("a prefix's NMIs are of one block")
}

/// The blocks' prefixes as numbers, which sort as they do and are quicker to compare.
static STARTS: LazyLock<Vec<u128>> =
    LazyLock::new(|| BLOCKS.iter().map(|it| u128::from_be_bytes(padded(it.0))).collect());

fn padded(text: &[u8]) -> [u8; 16] {
    let mut bytes = [0; 16];
    bytes[..text.len()].copy_from_slice(text);
    bytes
}

impl Nmi {
    /// Who holds the block that this NMI is in.
    pub fn holder(&self) -> Option<Holder> {
        let number = u128::from_be_bytes(padded(&self.0));
        let after = STARTS.partition_point(|start| *start <= number);
        let &(prefix, holder) = BLOCKS[..after].last()?;
        self.0.starts_with(prefix).then_some(holder)
    }

    /// Whether an electricity network is known to hold this NMI: true exactly when there is no
    /// [`warning`](Nmi::warning). Cheap enough for every row of an import.
    pub fn in_known_range(&self) -> bool {
        self.doubt().is_none()
    }

    /// Why this NMI, though valid, may not be the one that was meant.
    pub fn warning(&self) -> Option<String> {
        self.doubt().map(|doubt| format!("NMI {self} {doubt}."))
    }

    fn doubt(&self) -> Option<&'static str> {
        let holder = self.holder().map(|holder| holder.name);
        Some(match holder {
            // The whole of 5 is gas's (2.1 f), though the list has only its states' parts.
            _ if holder == Some(GAS) || self.0[0] == b'5' => {
                "is in a range for gas meters. Check that it is from an electricity bill"
            }
            Some(RESERVED) => "is in a reserved range. Check that it is not a placeholder",
            None => "is outside the known ranges. Check it, unless its range is newer than 2017",
            _ if self.has_stray_letter() => {
                "has a letter, but its block has digits only. Check it for a typing slip"
            }
            _ if self.is_northern_territory() && self.power_system().is_none() => {
                "is in the Northern Territory's block, but in no power system's series. Check it"
            }
            Some(_) => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_block_lies_inside_another() {
        assert!(BLOCKS.len() > 50);
        for pair in BLOCKS.windows(2) {
            assert!(!pair[1].0.starts_with(pair[0].0), "{pair:?}");
        }
    }
}
