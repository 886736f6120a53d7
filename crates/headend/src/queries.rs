//! Reads of what is committed. They run beside the head-end, so a slow one delays no command.

use std::sync::{Arc, Mutex};

use smms_model::{
    Caller, CommandId, Day, DayRange, Entry, Function, MeterId, Nmi, Progress, Sequence, StoredDay,
    view::{Page, PageRequest},
};
use smms_store::Store;

use crate::{access::require_fleet, error::Result, headend::SharedRegistry, targets};

/// A month of twelve 5-minute channels is well within a message.
const MAX_DAYS_PER_PAGE: usize = 31;

#[derive(Clone)]
pub struct Queries {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) registry: SharedRegistry,
    /// The progress behind the list of deliveries that is being paged through. Reading
    /// it again for each page would cost the square of a large command's size.
    pub(crate) paged: Arc<Mutex<Option<(CommandId, Progress)>>>,
    pub(crate) incidents: Arc<Mutex<crate::incidents::Incidents>>,
}

impl Queries {
    pub(crate) fn new(store: Arc<dyn Store>, registry: SharedRegistry) -> Self {
        Self { store, registry, paged: Arc::default(), incidents: Arc::default() }
    }

    /// The journal as it is stored, newest first. It holds secrets, so no RPC gives it.
    pub fn audit(&self, caller: &Caller, page: PageRequest) -> Result<Page<Entry>> {
        require_fleet(caller)?;
        let newest = Sequence(page.start.unwrap_or(u64::MAX));
        let items = self.store.journal(Sequence(0)..=newest, page.size)?;
        let next = items.last().map(|entry| entry.sequence.0 - 1).filter(|next| *next > 0);
        Ok(Page { items, next })
    }

    /// Every version of an NMI's days, oldest first.
    pub fn days(
        &self,
        caller: &Caller,
        nmi: Nmi,
        days: DayRange,
        page: PageRequest,
    ) -> Result<Page<StoredDay>> {
        let registry = self.registry.read();
        let site = targets::site_with_data(&registry, caller, Function::EnergyData, nmi)?;
        let meters: Vec<MeterId> =
            registry.meters_ever_at(site).chain([MeterId::history_of(site)]).collect();
        let start = Day::from_number(page.start.unwrap_or(0).try_into().unwrap_or(i32::MAX));
        let own = |day: &Day| registry.may_on(caller.scope, Function::EnergyData, site, *day);
        let size = page.size.min(MAX_DAYS_PER_PAGE);
        let rest = days.days().skip_while(|day| *day < start).filter(own).take(size + 1);
        let mut rest = Vec::from_iter(rest).into_iter();
        drop(registry);
        let mut items = Vec::new();
        for day in rest.by_ref().take(size) {
            items
                .extend(self.store.days(day, &meters)?.into_iter().filter(|it| it.data.nmi == nmi));
        }
        Ok(Page { items, next: rest.next().map(|day| day.number().unsigned_abs().into()) })
    }
}
