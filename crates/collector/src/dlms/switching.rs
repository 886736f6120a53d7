//! The supply contactor and the load relays (class 70). What a meter did is always read back.

use std::{collections::BTreeMap, time::Duration};

use smms_dlms::{Data, Denial, Obis};
use smms_model::{
    HeldOverride, Status, SupplyAction, SupplyState, Switch, SwitchAction, SwitchStatus, Timestamp,
    link::Rejection,
};
use tokio::time::sleep;

use super::{
    fault::{Fault, Result},
    profile::{ARMING_MODES, CLOSING_MODES, Contactor},
    spelling::Text,
    visit::Visit,
};

const CLASS: u16 = 70;
const OUTPUT: i8 = 2;
const STATE: i8 = 3;
const MODE: i8 = 4;
const DISCONNECT: i8 = 1;
const RECONNECT: i8 = 2;
/// A latching contactor waits for its capacitor to charge.
const SETTLING: [u64; 4] = [0, 250, 750, 2000];

/// The control mode of each contactor that may have been given another for a moment.
pub(super) type OwnModes = BTreeMap<Obis, u8>;

/// The output is where the contacts are, so a state of connected counts only if they are closed.
/// Contacts that are closed in any other state are in no known one.
fn state_in(output: Option<Data>, state: &Data) -> Option<SupplyState> {
    let states = [SupplyState::Open, SupplyState::Closed, SupplyState::Armed];
    match (output, *states.get(state.integer::<usize>()?)?) {
        (Some(Data::Bool(false)), SupplyState::Closed) => Some(SupplyState::Open),
        (Some(Data::Bool(true)), SupplyState::Open | SupplyState::Armed) => None,
        (_, state) => Some(state),
    }
}

impl Visit<'_> {
    pub(super) async fn move_supply(&mut self, action: SupplyAction) -> Result<()> {
        self.move_to(self.profile.supply.as_ref().ok_or_else(Fault::unsupported)?, action.state())
            .await
    }

    /// Starts an override, or ends it and puts the switch where its calendar has it.
    pub(super) async fn hold(&mut self, switch: Switch, held: Option<HeldOverride>) -> Result<()> {
        let held = held.map(|it| (it.action == SwitchAction::On, it.until.as_millis()));
        self.put_switch(switch, held).await?;
        self.memo.overrides[switch as usize] = held;
        Ok(())
    }

    pub(super) async fn put_switch(
        &mut self,
        switch: Switch,
        held: Option<(bool, i64)>,
    ) -> Result<()> {
        let relay = self.profile.switches.get(&Text(switch)).ok_or_else(Fault::unsupported)?;
        let on = match held.filter(|it| it.1 > self.own_clock.now().as_millis()) {
            Some((on, _)) => on,
            None => self.is_scheduled_on(switch).await?,
        };
        self.move_to(relay, if on { SupplyState::Closed } else { SupplyState::Open }).await
    }

    async fn state_and_mode(
        &mut self,
        contactor: &Contactor,
    ) -> Result<(Option<SupplyState>, Option<u8>)> {
        let asked = [OUTPUT, STATE, MODE].map(|index| contactor.object.member(CLASS, index));
        let mut given = self.client.get_all(&asked).await?.into_iter();
        let mut next = || given.next().unwrap_or(Err(Denial::OTHER));
        let state = state_in(next().ok(), &next().map_err(Fault::Denied)?);
        Ok((state, next().ok().and_then(|mode| mode.integer())))
    }

    async fn move_to(&mut self, contactor: &Contactor, wanted: SupplyState) -> Result<()> {
        let member = |index| contactor.object.member(CLASS, index);
        let (state, mode) = self.state_and_mode(contactor).await?;
        if state == Some(wanted) {
            return Ok(());
        } else if mode == Some(0) {
            return Err(Fault::Rejected(
                Rejection::NotAllowed,
                "Its control mode is 0, which never switches.".into(),
            ));
        }
        let borrowed = match wanted {
            SupplyState::Closed => {
                contactor.close_mode.filter(|_| mode.is_some_and(|it| !CLOSING_MODES.contains(&it)))
            }
            // In any other mode, reconnecting would put the supply on with nobody there.
            SupplyState::Armed if mode.is_none() => {
                return Err(Fault::Rejected(
                    Rejection::NotAllowed,
                    "Its control mode cannot be read.".into(),
                ));
            }
            SupplyState::Armed => {
                contactor.arm_mode.filter(|_| mode.is_some_and(|it| !ARMING_MODES.contains(&it)))
            }
            _ => None,
        };
        if let Some((borrowed, own)) = borrowed.zip(mode) {
            self.unfinished.own_modes.entry(contactor.object.0).or_insert(own);
            match self.set(member(MODE), Data::Enum(borrowed)).await {
                Ok(()) => {}
                // Armed is nearer to closed than open is, and the read-back tells of it.
                Err(Fault::Denied(_)) if wanted == SupplyState::Closed => {}
                Err(fault) => return Err(fault),
            }
            if wanted == SupplyState::Armed
                && self.client.get(member(MODE)).await?.integer() != Some(borrowed)
            {
                return Err(Fault::Rejected(
                    Rejection::NotAllowed,
                    "Its control mode did not change.".into(),
                ));
            }
        }
        self.drive(contactor, state, wanted).await
    }

    /// A meter's own mode says whether it closes again after a limit. So it is put back, at a
    /// later visit if this one is cut short.
    pub(super) async fn put_modes_back(&mut self) -> Result<()> {
        for (object, own) in self.unfinished.own_modes.clone() {
            let mode = object.member(CLASS, MODE);
            let put = match self.get([mode]).await {
                Ok([held]) if held.integer() == Some(own) => Ok(()),
                Ok(_) | Err(Fault::Denied(_)) => self.set(mode, Data::Enum(own)).await,
                Err(fault) => Err(fault),
            };
            match put {
                Err(Fault::Denied(Denial::TEMPORARY)) => continue,
                Err(Fault::Denied(denial)) => self
                    .remarks
                    .push(format!("Its control mode was not put back to {own}: {denial}.")),
                other => other?,
            }
            self.unfinished.own_modes.remove(&object);
        }
        Ok(())
    }

    async fn drive(
        &mut self,
        contactor: &Contactor,
        from: Option<SupplyState>,
        wanted: SupplyState,
    ) -> Result<()> {
        if wanted == SupplyState::Open
            || (wanted == SupplyState::Armed && from != Some(SupplyState::Open))
        {
            self.step(contactor, DISCONNECT, SupplyState::Open).await?;
        }
        if wanted == SupplyState::Open {
            return Ok(());
        }
        // From armed, the standard has a remote reconnection only in its newer editions.
        match self.step(contactor, RECONNECT, wanted).await {
            Err(fault)
                if from == Some(SupplyState::Armed)
                    && fault.rejection().is_some()
                    && self.can_close(contactor).await? =>
            {
                self.step(contactor, DISCONNECT, SupplyState::Open).await?;
                self.step(contactor, RECONNECT, wanted).await
            }
            other => other,
        }
    }

    async fn can_close(&mut self, contactor: &Contactor) -> Result<bool> {
        Ok(self.state_and_mode(contactor).await?.1.is_some_and(|it| CLOSING_MODES.contains(&it)))
    }

    async fn step(&mut self, contactor: &Contactor, method: i8, wanted: SupplyState) -> Result<()> {
        match self.call(contactor.object.member(CLASS, method), Data::I8(0)).await {
            Err(Fault::Denied(Denial::TEMPORARY)) => {}
            other => other?,
        }
        let mut state = None;
        for pause in SETTLING {
            sleep(Duration::from_millis(pause)).await;
            state = self.state_and_mode(contactor).await?.0;
            if state == Some(wanted) {
                return Ok(());
            }
        }
        let state = state.map_or("in no known state", SupplyState::word);
        Err(Fault::Rejected(
            Rejection::Failed,
            format!("{} is {state}, not {wanted}.", contactor.object.0),
        ))
    }

    /// What the meter will not give is left out.
    pub(super) async fn status(&mut self) -> Result<Status> {
        let (profile, spec, now) = (self.profile, &self.listed.spec, self.own_clock.now());
        let supply =
            profile.supply.as_ref().filter(|_| spec.configuration().has_supply_contactor());
        let switches = || profile.switches.iter().filter(|it| spec.switches().contains(it.0.0));
        let contactors = supply.into_iter().chain(switches().map(|it| it.1));
        let members = |it: &Contactor| [OUTPUT, STATE].map(|index| it.object.member(CLASS, index));
        let mut asked = Vec::from_iter(contactors.flat_map(members));
        asked.extend(self.emergency_attributes().into_iter().flatten());
        let mut given = self.client.get_all(&asked).await?.into_iter().map(std::result::Result::ok);
        let mut next_state = || state_in(given.next()?, &given.next()??);
        let mut status = Status { supply: supply.and_then(|_| next_state()), ..Status::default() };
        for (&Text(switch), _) in switches() {
            let held = self.memo.overrides[switch as usize].map(|(on, until)| HeldOverride {
                action: if on { SwitchAction::On } else { SwitchAction::Off },
                until: Timestamp::from_millis(until),
            });
            let held_override = held.filter(|it| it.until > now);
            status.switches.extend(next_state().map(|it| SwitchStatus {
                switch,
                on: it.is_on(),
                held_override,
            }));
        }
        self.add_emergency(&mut status, [given.next().flatten(), given.next().flatten()]).await?;
        Ok(status)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_state_never_says_what_the_contacts_deny() {
        use SupplyState::{Armed, Closed, Open};
        let states = |output: Option<bool>| {
            [0, 1, 2, 3].map(|state| state_in(output.map(Data::Bool), &Data::Enum(state)))
        };
        assert_eq!(states(None), [Some(Open), Some(Closed), Some(Armed), None]);
        assert_eq!(states(Some(false)), [Some(Open), Some(Open), Some(Armed), None]);
        assert_eq!(states(Some(true)), [None, Some(Closed), None, None]);
    }
}
