//! What a dry run adds to its draft: the sites, those left out, and the load. And holding a
//! request to what its dry run showed.

use std::{collections::BTreeMap, slice};

use smms_model::{
    Caller, Command, ExcludedSites, Exclusion, MeterSet, Preview, PreviewDigest, SiteId,
};

use crate::{
    Error, Queries,
    error::Result,
    harm::{sites_of, with_embedded},
};

/// For each reason.
const EXCLUDED_NMIS_SHOWN: usize = 100;

/// Refuses drafts that reach other meters than their dry run did, if the caller names one.
pub(crate) fn check_previewed(previewed: Option<PreviewDigest>, drafts: &[Command]) -> Result<()> {
    if previewed.is_some_and(|it| it != PreviewDigest::of(drafts)) {
        return Err(Error::NotNow(
            "The meters that it would reach have changed since its dry run. Look at a new one."
                .into(),
        ));
    }
    Ok(())
}

impl Queries {
    /// `command` is what [`crate::Headend::submit`] gave this caller for a dry run.
    pub fn preview(&self, caller: &Caller, command: &Command) -> Result<Preview> {
        let (preview, sites) = self.reach_of(slice::from_ref(command));
        let switches = command.instruction.switches() && !sites.is_empty();
        let load = switches.then(|| self.load(caller, command, &command.included(), &sites));
        Ok(Preview { load: load.transpose()?, ..preview })
    }

    /// `drafts` are what [`crate::Headend::begin_rotation`] gave. The load is in the plan.
    pub fn preview_rotation(&self, drafts: &[Command]) -> Preview {
        self.reach_of(drafts).0
    }

    /// All but the load, and the sites that the drafts would reach.
    fn reach_of(&self, drafts: &[Command]) -> (Preview, MeterSet) {
        let (mut meters, mut left_out) = (MeterSet::new(), BTreeMap::<Exclusion, MeterSet>::new());
        for draft in drafts {
            meters |= draft.included();
            draft.excluded.iter().for_each(|(why, it)| *left_out.entry(*why).or_default() |= it);
        }
        let (digest, registry) = (PreviewDigest::of(drafts), self.registry.read());
        let sites = sites_of(&registry, &meters);
        let mut excluded = Vec::from_iter(left_out.into_iter().map(|(why, meters)| {
            let sites = sites_of(&registry, &meters);
            let shown = sites.iter().take(EXCLUDED_NMIS_SHOWN);
            let nmis = shown.map(|site| registry.site(SiteId(site)).nmi).collect();
            ExcludedSites { why, sites: sites.len(), nmis }
        }));
        excluded.sort_by_key(|it| it.why != Exclusion::LifeSupport);
        let cuts = drafts.iter().any(|it| it.instruction.can_cut_supply());
        let embedded =
            if cuts { with_embedded(&registry, sites.clone()).len() - sites.len() } else { 0 };
        let (meters, load) = (meters.len(), None);
        (Preview { sites: sites.len(), meters, embedded, excluded, load, digest }, sites)
    }
}
