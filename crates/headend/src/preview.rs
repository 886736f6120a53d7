//! What a dry run adds to its draft: the sites, those left out, and the load.

use smms_model::{Caller, Command, Digest, ExcludedSites, Exclusion, Preview, SiteId};

use crate::{
    Queries,
    error::Result,
    harm::{sites_of, with_embedded},
};

/// For each reason.
const EXCLUDED_NMIS_SHOWN: usize = 100;

impl Queries {
    /// `command` is what [`crate::Headend::submit`] gave this caller for a dry run.
    pub fn preview(&self, caller: &Caller, command: &Command) -> Result<Preview> {
        let (meters, registry) = (command.included(), self.registry.read());
        let sites = sites_of(&registry, &meters);
        let mut excluded = Vec::from_iter(command.excluded.iter().map(|(why, meters)| {
            let sites = sites_of(&registry, meters);
            let shown = sites.iter().take(EXCLUDED_NMIS_SHOWN);
            let nmis = shown.map(|site| registry.site(SiteId(site)).nmi).collect();
            ExcludedSites { why: *why, sites: sites.len(), nmis }
        }));
        excluded.sort_by_key(|it| it.why != Exclusion::LifeSupport);
        let cuts = command.instruction.can_cut_supply();
        let embedded =
            if cuts { with_embedded(&registry, sites.clone()).len() - sites.len() } else { 0 };
        drop(registry);
        let switches = command.instruction.switches() && !sites.is_empty();
        let load = switches.then(|| self.load(caller, command, &meters, &sites)).transpose()?;
        let digest = Digest::of(&Vec::from_iter(meters.iter().flat_map(u32::to_le_bytes)));
        Ok(Preview { sites: sites.len(), meters: meters.len(), embedded, excluded, load, digest })
    }
}
