//! Who holds which block of NMIs, after AEMO's allocation list of 2017.
//!
//! Blocks have been issued since, so an NMI outside the list earns a warning, never a refusal.

use std::sync::LazyLock;

use crate::Nmi;

const GAS: &str = "gas";
const RESERVED: &str = "reserved";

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

impl Nmi {
    /// Who holds the block that this NMI is in.
    pub fn holder(&self) -> Option<Holder> {
        let after = BLOCKS.partition_point(|&(prefix, _)| prefix <= &self.0[..]);
        let &(prefix, holder) = BLOCKS[..after].last()?;
        self.0.starts_with(prefix).then_some(holder)
    }

    /// Whether an electricity network is known to hold this NMI: true exactly when there is no
    /// [`warning`](Nmi::warning). Cheap enough for every row of an import.
    pub fn in_known_range(&self) -> bool {
        self.holder().is_some_and(|holder| !matches!(holder.name, GAS | RESERVED))
    }

    /// Why this NMI, though valid, may not be the one that was meant.
    pub fn warning(&self) -> Option<String> {
        let doubt = match self.holder().map(|holder| holder.name) {
            None => "is outside the known ranges. Check it, unless its range is newer than 2017",
            Some(GAS) => "is in a range for gas meters. Check that it is from an electricity bill",
            Some(RESERVED) => "is in a reserved range. Check that it is not a placeholder",
            Some(_) => return None,
        };
        Some(format!("NMI {self} {doubt}."))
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
