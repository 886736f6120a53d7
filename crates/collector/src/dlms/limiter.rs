//! The limiter (class 71). It watches power, so a limit of energy in a period becomes its mean
//! power, held for the whole period. That never cuts a site off sooner than was asked.

use smms_dlms::{Data, DateTime, Member, Obis};
use smms_model::{
    CapacityLimit, LimitSettings, Setting, SettingValue, Settings, Status, Timestamp,
    link::Rejection,
};

use super::{
    fault::{Fault, Result},
    reading::{WATTS, scale_of, scaler_of},
    visit::{Visit, if_present},
};

const WATCHED: i8 = 2;
const USUAL_THRESHOLD: i8 = 4;
const EMERGENCY_THRESHOLD: i8 = 5;
const SECONDS_OVER: i8 = 6;
const EMERGENCY: i8 = 8;
const GROUPS: i8 = 9;
const IN_EMERGENCY: i8 = 10;
const LIMIT: LimitSettings = LimitSettings::NETWORK_CONSUMED;
/// In seconds. A meter looks at its emergency once a second or so.
const EMERGENCY_PAUSES: [u64; 3] = [0, 1, 2];
/// The most that the settings can say: 99 kWh in a minute.
const NO_LIMIT_WATTS: u64 = 99_000 * 60;

/// How a limiter's thresholds are written, and its usual one.
struct Gauge {
    /// Thresholds are of the watched value's type.
    usual: Data,
    scaler: i32,
    seconds: u32,
}

impl Gauge {
    /// Rounded up, or the most that the type holds.
    fn threshold(&self, watts: Option<u64>) -> Result<Data> {
        let step = 10_u128.saturating_pow(self.scaler.unsigned_abs());
        let units = watts.map_or(u128::MAX, |it| match self.scaler {
            ..0 => u128::from(it).saturating_mul(step),
            _ => u128::from(it).div_ceil(step),
        });
        Ok(match self.usual {
            Data::U16(_) => Data::U16(units.try_into().unwrap_or(u16::MAX)),
            Data::I16(_) => Data::I16(units.try_into().unwrap_or(i16::MAX)),
            Data::U32(_) => Data::U32(units.try_into().unwrap_or(u32::MAX)),
            Data::I32(_) => Data::I32(units.try_into().unwrap_or(i32::MAX)),
            Data::U64(_) => Data::U64(units.try_into().unwrap_or(u64::MAX)),
            Data::I64(_) => Data::I64(units.try_into().unwrap_or(i64::MAX)),
            _ => {
                return Err(Fault::Rejected(
                    Rejection::NotSupported,
                    "Its thresholds are no whole numbers.".into(),
                ));
            }
        })
    }

    /// `None` for one that limits nothing.
    fn watts(&self, threshold: &Data) -> Option<u64> {
        let watts = super::days::scaled(threshold, self.scaler, 0)?;
        (watts <= NO_LIMIT_WATTS && self.threshold(None).ok().as_ref() != Some(threshold))
            .then_some(watts)
    }

    /// The nearest that the settings can say.
    fn limit(&self, threshold: &Data, seconds: u32) -> Option<CapacityLimit> {
        let minutes = (seconds / 60).clamp(1, 60);
        let watt_hours = self.watts(threshold)? * u64::from(minutes) / 60;
        CapacityLimit::new((watt_hours / 100 * 100).clamp(100, 99_000), minutes).ok()
    }
}

fn mean_watts(watt_hours: u64, seconds: u32) -> u64 {
    (watt_hours * 3600).div_ceil(seconds.max(1).into())
}

impl Visit<'_> {
    fn limiter(&self, index: i8) -> Result<Member> {
        Ok(self.profile.limiter.as_ref().ok_or_else(Fault::unsupported)?.object.member(71, index))
    }

    fn emergency_id(&self) -> Option<u16> {
        self.profile.limiter.as_ref()?.emergency_id
    }

    fn is_allowed_by(&self, groups: &Data) -> bool {
        groups.items().into_iter().flatten().any(|it| it.integer() == self.emergency_id())
    }

    async fn gauge(&mut self) -> Result<Gauge> {
        let [watched, usual, seconds] = self
            .get([
                self.limiter(WATCHED)?,
                self.limiter(USUAL_THRESHOLD)?,
                self.limiter(SECONDS_OVER)?,
            ])
            .await?;
        let member = |[class, object, index]: &[Data; 3]| {
            Some(Obis::from_data(object)?.member(class.integer()?, index.integer()?))
        };
        let scale = match watched.fields().and_then(member).and_then(scaler_of) {
            Some(attribute) => scale_of(&self.client.get(attribute).await?),
            None => None,
        };
        let Some((scaler, WATTS)) = scale else {
            return Err(Fault::Rejected(
                Rejection::NotSupported,
                "Its limiter does not watch active power.".into(),
            ));
        };
        Ok(Gauge { usual, scaler, seconds: seconds.integer().unwrap_or(0) })
    }

    /// Writes and reads back, since a meter may take a value and keep another.
    async fn put(&mut self, index: i8, value: Data) -> Result<()> {
        let attribute = self.limiter(index)?;
        self.set(attribute, value.clone()).await?;
        match self.client.get(attribute).await? {
            held if held == value => Ok(()),
            held => Err(Fault::Rejected(
                Rejection::Failed,
                format!("{attribute} is {held}, not {value}."),
            )),
        }
    }

    pub(super) async fn start_emergency(
        &mut self,
        limit: CapacityLimit,
        until: Timestamp,
    ) -> Result<()> {
        let groups = self.client.get(self.limiter(GROUPS)?).await?;
        if !self.is_allowed_by(&groups) {
            return Err(Fault::Rejected(
                Rejection::NotAllowed,
                "It is in no emergency group. Set emergency.allowed.".into(),
            ));
        }
        let (gauge, period) = (self.gauge().await?, limit.period_minutes() * 60);
        // Both thresholds share one time, so the longer stands.
        let usual = self.memo.usual_seconds.unwrap_or(gauge.seconds);
        let seconds = if gauge.watts(&gauge.usual).is_some() { period.max(usual) } else { period };
        self.put(SECONDS_OVER, Data::U32(seconds)).await?;
        self.memo.usual_seconds = Some(usual);
        // An emergency never lets a site draw more than its usual limit does.
        let watts = mean_watts(limit.watt_hours(), period)
            .min(gauge.watts(&gauge.usual).unwrap_or(u64::MAX));
        self.put(EMERGENCY_THRESHOLD, gauge.threshold(Some(watts))?).await?;
        let left = (until - self.own_clock.now()).to_duration().as_secs() as u32;
        self.write_emergency(self.clock.spell(self.meter_now() / 1000 * 1000), left).await?;
        self.memo.emergency = Some((limit.watt_hours(), limit.period_minutes()));
        self.await_emergency(true).await
    }

    pub(super) async fn end_emergency(&mut self) -> Result<()> {
        self.write_emergency(self.clock.spell(self.meter_now() / 1000 * 1000), 0).await?;
        self.await_emergency(false).await?;
        self.memo.emergency = None;
        if let Some(usual) = self.memo.usual_seconds {
            self.put(SECONDS_OVER, Data::U32(usual)).await?;
        }
        self.memo.usual_seconds = None;
        Ok(())
    }

    async fn write_emergency(&mut self, start: DateTime, seconds: u32) -> Result<()> {
        let id = Data::U16(self.emergency_id().ok_or_else(Fault::unsupported)?);
        self.set(
            self.limiter(EMERGENCY)?,
            Data::Structure(vec![id, start.into(), Data::U32(seconds)]),
        )
        .await
    }

    async fn await_emergency(&mut self, wanted: bool) -> Result<()> {
        for seconds in EMERGENCY_PAUSES {
            tokio::time::sleep(std::time::Duration::from_secs(seconds)).await;
            if self.client.get(self.limiter(IN_EMERGENCY)?).await? == Data::Bool(wanted) {
                return Ok(());
            }
        }
        Err(Fault::Rejected(
            Rejection::Failed,
            format!("Its emergency did not {}.", if wanted { "start" } else { "end" }),
        ))
    }

    pub(super) fn emergency_attributes(&self) -> Option<[Member; 2]> {
        self.emergency_id().filter(|_| self.listed.spec.configuration().has_supply_contactor())?;
        self.limiter(GROUPS).ok().zip(self.limiter(IN_EMERGENCY).ok()).map(Into::into)
    }

    /// From the values of [`Self::emergency_attributes`].
    pub(super) async fn add_emergency(
        &mut self,
        status: &mut Status,
        [groups, is_on]: [Option<Data>; 2],
    ) -> Result<()> {
        status.emergency_limit_barred = self.listed.spec.configuration().has_supply_contactor()
            && !groups.is_some_and(|it| self.is_allowed_by(&it));
        if is_on == Some(Data::Bool(true)) {
            // Without a memo, as when the answer to its start was lost, the least limit stands for it.
            let (watt_hours, minutes) = self.memo.emergency.unwrap_or((100, 60));
            let held = match self.memo.emergency {
                Some(_) => None,
                None => self
                    .emergency_held()
                    .await
                    .or_else(|fault| if fault.spares_session() { Ok(None) } else { Err(fault) })?,
            };
            status.emergency_limit = held.or(CapacityLimit::new(watt_hours, minutes).ok());
        }
        Ok(())
    }

    async fn emergency_held(&mut self) -> Result<Option<CapacityLimit>> {
        let gauge = self.gauge().await?;
        Ok(gauge.limit(&self.client.get(self.limiter(EMERGENCY_THRESHOLD)?).await?, gauge.seconds))
    }

    pub(super) async fn limiter_settings(&mut self) -> Result<Settings> {
        let mut settings = Settings::new();
        if !self.listed.spec.configuration().has_supply_contactor() {
            return Ok(settings);
        }
        let status = self.status().await?;
        settings
            .insert(Setting::EMERGENCY_ALLOWED, SettingValue::Flag(!status.emergency_limit_barred));
        for (flag, off) in smms_model::SettingsChange::withdrawing_limits().values().iter() {
            settings.insert(flag, off.clone());
        }
        let gauge = match self.gauge().await {
            Ok(gauge) => gauge,
            Err(fault) if fault.rejection() == Some(Rejection::NotSupported) => {
                return Ok(settings);
            }
            Err(fault) => return Err(fault),
        };
        if let Some(limit) =
            gauge.limit(&gauge.usual, self.memo.usual_seconds.unwrap_or(gauge.seconds))
        {
            settings.insert(LIMIT.enabled, SettingValue::Flag(true));
            settings.insert(LIMIT.energy, SettingValue::Number(limit.watt_hours()));
            settings
                .insert(LIMIT.period, SettingValue::Number(u64::from(limit.period_minutes()) * 60));
        }
        Ok(settings)
    }

    /// A meter with no limiter has its limits off.
    pub(super) async fn configure_limiter(&mut self, values: &Settings) -> Result<()> {
        let flag = |setting| values.get(setting).map(|_| values.is_on(setting));
        if let Some(allowed) =
            flag(Setting::EMERGENCY_ALLOWED).filter(|_| self.emergency_id().is_some())
        {
            let done = self.allow_emergency(allowed).await;
            if allowed { done? } else { if_present(done).map(drop)? }
        }
        match flag(LIMIT.enabled) {
            Some(false) if self.profile.limiter.is_some() => {
                if_present(self.lift_limit().await).map(drop)
            }
            Some(false) => Ok(()),
            None if LIMIT.terms().all(|it| values.get(it).is_none()) => Ok(()),
            _ => self.set_limit(values).await,
        }
    }

    async fn allow_emergency(&mut self, allowed: bool) -> Result<()> {
        let groups = self.client.get(self.limiter(GROUPS)?).await?;
        let mut wanted =
            Vec::from_iter(groups.items().into_iter().flatten().filter(|_| allowed).cloned());
        wanted.extend(
            self.emergency_id().filter(|_| allowed && !self.is_allowed_by(&groups)).map(Data::U16),
        );
        if groups.items() == Some(&wanted) {
            Ok(())
        } else {
            self.put(GROUPS, Data::Array(wanted)).await
        }
    }

    /// Whatever the limiter watches.
    async fn lift_limit(&mut self) -> Result<()> {
        let gauge = Gauge {
            usual: self.client.get(self.limiter(USUAL_THRESHOLD)?).await?,
            scaler: 0,
            seconds: 0,
        };
        let none = gauge.threshold(None)?;
        if gauge.usual == none { Ok(()) } else { self.put(USUAL_THRESHOLD, none).await }
    }

    async fn set_limit(&mut self, values: &Settings) -> Result<()> {
        let mut held = self.limiter_settings().await?;
        values.iter().for_each(|(setting, value)| _ = held.insert(setting, value.clone()));
        if !held.is_on(LIMIT.enabled) {
            return Ok(());
        }
        let (gauge, seconds) = (self.gauge().await?, held.number(LIMIT.period) as u32);
        let in_emergency = self.memo.usual_seconds.as_mut().map(|usual| *usual = seconds).is_some();
        self.put(
            SECONDS_OVER,
            Data::U32(if in_emergency { seconds.max(gauge.seconds) } else { seconds }),
        )
        .await?;
        self.put(
            USUAL_THRESHOLD,
            gauge.threshold(Some(mean_watts(held.number(LIMIT.energy), seconds)))?,
        )
        .await
    }
}
