//! The registry as a fleet file, a piece at a time.

use smms_fleetfile::Columns;
use smms_model::{Caller, Function, MeterId, SiteId};

use crate::Queries;

/// A few hundred kilobytes. The registry is not held between pieces.
const ROWS_PER_PIECE: usize = 2500;

impl Queries {
    /// The meters, and then the NMIs that have none. The columns of the life cycle and the model
    /// are there only if some row needs them. No piece is empty.
    pub fn fleet_file<'a>(&'a self, caller: &'a Caller) -> impl Iterator<Item = Vec<u8>> + 'a {
        let registry = self.registry.read();
        let sites = || (0..).map(SiteId).zip(registry.sites());
        let needs_all = sites().any(|(id, site)| {
            site.facts.now().has_life_cycle()
                && registry.may(caller.scope, Function::StandingData, id)
        });
        let needs_all = needs_all || registry.by_spec().any(|(spec, _)| spec.model().is_some());
        let columns = if needs_all { Columns::All } else { Columns::Usual };
        let site_count = if needs_all { registry.sites().len() } else { 0 };
        let mut header = Vec::new();
        columns.write_header(&mut header);

        let meters = pieces(registry.meters().len()).map(move |ids| {
            let (registry, mut piece) = (&self.registry.read(), Vec::new());
            let present = registry.present().range(ids).collect();
            for id in registry.permitted(caller.scope, Function::StandingData, &present) {
                columns.write_meter(registry, MeterId(id), &mut piece);
            }
            piece
        });
        let sites = pieces(site_count).map(move |ids| {
            let (registry, mut piece) = (&self.registry.read(), Vec::new());
            let is_shown = |id: &SiteId| registry.may(caller.scope, Function::StandingData, *id);
            for id in ids.map(SiteId).filter(is_shown) {
                columns.write_site(registry, id, &mut piece);
            }
            piece
        });
        [header].into_iter().chain(meters).chain(sites).filter(|piece| !piece.is_empty())
    }
}

fn pieces(count: usize) -> impl Iterator<Item = std::ops::Range<u32>> {
    let piece = move |start: usize| start as u32..count.min(start + ROWS_PER_PIECE) as u32;
    (0..count).step_by(ROWS_PER_PIECE).map(piece)
}
