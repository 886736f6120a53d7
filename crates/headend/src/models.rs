//! The models of meter. A meter's spec has a copy of its model's abilities.

use std::sync::Arc;

use smms_model::{Caller, MeterId, MeterModel, MeterSet, ModelName, Record, Spec, UpkeepKind};

use crate::{
    Error, Headend, Queries,
    access::{require_fleet, require_operator},
    error::{Result, invalid},
};

/// Every collector is sent them all, in one message.
const MAX_MODELS: usize = 100;

fn check_own(name: &ModelName) -> Result<()> {
    match name.as_str() {
        MeterModel::GENERIC | MeterModel::SIMULATED => {
            invalid("name", format!("The name {name} is built in. Choose another."))
        }
        _ => Ok(()),
    }
}

impl Headend {
    /// Waiting commands that the model can no longer do are excluded. Returns how many meters have it.
    pub fn set_model(&mut self, caller: &Caller, new: MeterModel) -> Result<u64> {
        require_operator(caller)?;
        let name = new.model.name.clone();
        check_own(&name)?;
        self.instant_for_caller()?;
        let registry = self.registry.read();
        let (old, meters) = (registry.models.get(&name), registry.of_model(&name));
        if old.is_some_and(|old| **old == new) {
            return Ok(meters.len());
        } else if old.is_none() && registry.models.len() >= MAX_MODELS {
            return Err(Error::NotNow(format!("{MAX_MODELS} models are the limit.")));
        }
        let verb = if old.is_some() { "replaced" } else { "added" };
        let mut change = self.roster_change(&registry, &meters);
        for id in
            meters.iter().map(MeterId).filter(|_| old.is_some_and(|old| old.model != new.model))
        {
            let mut meter = registry.meter(id).clone();
            for facts in meter
                .facts
                .values_mut()
                .filter(|it| it.spec.model().is_some_and(|it| it.name == name))
            {
                facts.spec = Arc::new(Spec::clone(&facts.spec).of_model(Some(new.model.clone())));
            }
            change.meters.push((id, meter));
        }
        drop(registry);
        self.put_record(Record::Model(Arc::new(new)));
        self.change_registry(change, &MeterSet::new(), &meters)?;
        self.note_upkeep(caller, UpkeepKind::Model, format!("{verb} model {name}"));
        Ok(meters.len())
    }

    pub fn delete_model(&mut self, caller: &Caller, name: &ModelName) -> Result<Arc<MeterModel>> {
        require_operator(caller)?;
        check_own(name)?;
        let registry = self.registry.read();
        let model = registry.models.get(name).cloned();
        let model = model.ok_or_else(|| Error::NotFound(format!("There is no model {name}.")))?;
        if let Some(id) = registry.of_model(name).min() {
            let serial = registry.meter(MeterId(id)).serial;
            return Err(Error::NotNow(format!("Meter {serial} is of model {name}, so it stays.")));
        }
        drop(registry);
        self.delete_record(Record::Model(Arc::clone(&model)));
        self.note_upkeep(caller, UpkeepKind::Model, format!("removed model {name}"));
        Ok(model)
    }
}

impl Queries {
    /// Each with how many meters have it.
    pub fn models(&self, caller: &Caller) -> Result<Vec<(Arc<MeterModel>, u64)>> {
        require_fleet(caller)?;
        let registry = self.registry.read();
        Ok(registry
            .models
            .iter()
            .map(|(name, it)| (Arc::clone(it), registry.of_model(name).len()))
            .collect())
    }

    pub fn collector_models(&self) -> Vec<Arc<MeterModel>> {
        self.registry.read().models.values().cloned().collect()
    }
}
