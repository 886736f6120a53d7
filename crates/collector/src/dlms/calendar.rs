//! A switch's schedule as an activity calendar (class 20), and its special days (class 11).
//!
//! Day 1 and day 2 are the two types of day, and day 3 is the special one.

use smms_dlms::{Data, DateTime, Obis};
use smms_model::{
    Day, Programme, ScheduleEntry, Setting, SettingValue, Settings, SettingsChange, Switch,
    SwitchAction, SwitchSetting, Timestamp, link::Rejection,
};

use super::{
    fault::{Fault, Result},
    profile,
    spelling::Text,
    visit::{Visit, if_present},
};

const CLASS: u16 = 20;
/// The first of the four attributes of the calendar in force, and of the one that waits.
const ACTIVE: i8 = 2;
const PASSIVE: i8 = 6;
const ACTIVATION: i8 = 10;
const SCHEDULES: [SwitchSetting; 3] =
    [SwitchSetting::Schedule1, SwitchSetting::Schedule2, SwitchSetting::SpecialSchedule];
const SPECIAL: u8 = 3;
/// Then a digit with a bit for each day whose schedule is empty, which a meter is told as on from midnight.
const NAME: &[u8] = b"smms";
const AEST_MINUTES: i32 = 600;

/// What a calendar has for one switch.
#[derive(Debug, Default)]
struct Calendar {
    /// Each with the month and the day that it starts, and its days from Monday.
    seasons: Vec<([u8; 2], [u8; 7])>,
    days: Vec<(u8, Vec<ScheduleEntry>)>,
    /// It also runs scripts that are not this switch's, such as a tariff's.
    is_shared: bool,
}

impl Calendar {
    fn read([name, seasons, weeks, days]: &[Data; 4], own: &profile::Calendar) -> Option<Self> {
        let empty =
            name.bytes().and_then(|it| it.strip_prefix(NAME)?.first().copied()).unwrap_or(0);
        let mut calendar = Self::default();
        for season in seasons.items()? {
            let [_, start, week] = season.fields()?;
            let [_, ids @ ..] =
                weeks.items()?.iter().filter_map(Data::fields::<8>).find(|it| it[0] == *week)?;
            let [_, _, month, day, ..] = start.date_time()?.0;
            let start = if month == 0xff { [0, 0] } else { [month, day] };
            calendar.seasons.push((start, ids.each_ref().map(|id| id.integer().unwrap_or(0))));
        }
        for day in days.items()? {
            let ([id, actions], mut entries) = (day.fields()?, Vec::new());
            for action in actions.items()? {
                let [time, table, script] = action.fields()?;
                let [hour, minute] = match time {
                    Data::Time([hour, minute, ..]) => [*hour, *minute],
                    other => *other.bytes()?.first_chunk()?,
                };
                let script = script.integer::<u16>().filter(|_| {
                    Obis::from_data(table) == Some(own.scripts.0) && hour < 24 && minute < 60
                });
                let action = match script {
                    Some(script) if own.on_script == script => SwitchAction::On,
                    Some(script) if own.off_script == script => SwitchAction::Off,
                    _ => {
                        calendar.is_shared = true;
                        continue;
                    }
                };
                entries.push(ScheduleEntry {
                    minute: u16::from(hour) * 60 + u16::from(minute),
                    action,
                });
            }
            let id: u8 = id.integer()?;
            entries.sort_by_key(|it| it.minute);
            entries.retain(|_| !(1..=SPECIAL).contains(&id) || empty >> (id - 1) & 1 == 0);
            calendar.days.push((id, entries));
        }
        calendar.seasons.sort_unstable();
        Some(calendar)
    }

    fn entries(&self, id: u8) -> &[ScheduleEntry] {
        self.days.iter().find(|it| it.0 == id).map_or(&[], |it| &it.1)
    }

    /// On a day with no entries the switch is on. Before a day's first, it is as the day before left it.
    fn is_on(&self, local: Timestamp, special: &[(Day, u8)]) -> bool {
        let on = |day: Day| {
            let date = [day.date().month() as u8, day.date().day() as u8];
            let season = self.seasons.iter().rfind(|it| it.0 <= date).or(self.seasons.last());
            let id = special
                .iter()
                .find(|it| it.0 == day)
                .map(|it| it.1)
                .or(season.map(|it| it.1[day.weekday() as usize]));
            id.map_or(&[][..], |id| self.entries(id))
        };
        let (day, minute) = (local.day(), (local - local.day().start()).as_millis() / 60_000);
        let last = on(day).iter().rfind(|it| i64::from(it.minute) <= minute).or(on(day - 1).last());
        on(day).is_empty() || last.is_none_or(|it| it.action == SwitchAction::On)
    }

    /// `None` if the settings cannot say it.
    fn settings(&self, switch: Switch) -> Option<Settings> {
        let week = match self.seasons[..] {
            [] => [1; 7],
            [(_, week)] if week.iter().all(|id| (1..=2).contains(id)) => week,
            _ => return None,
        };
        let second = (0..7).filter(|day| week[*day] == 2).fold(0, |bits, day| bits | 1 << day);
        let schedules = (1..)
            .zip(SCHEDULES)
            .map(|(id, part)| (part, SettingValue::Schedule(self.entries(id).into())));
        let all = schedules.chain([(SwitchSetting::Schedule2Days, SettingValue::Choices(second))]);
        Some(all.map(|(part, value)| (Setting::of_switch(switch, part), value)).collect())
    }
}

/// The four attributes of a calendar that holds these settings.
fn written(settings: &Settings, switch: Switch, own: &profile::Calendar) -> [Data; 4] {
    let value = |part| settings.value(Setting::of_switch(switch, part));
    let (name, mut empty, mut days) = (|| Data::Octets(vec![1]), b'0', Vec::new());
    for (id, part) in (1..).zip(SCHEDULES).take(if own.special_days.is_some() { 3 } else { 2 }) {
        let entries = match value(part) {
            SettingValue::Schedule(entries) if !entries.is_empty() => &entries[..],
            _ => {
                empty |= 1 << (id - 1);
                &[ScheduleEntry { minute: 0, action: SwitchAction::On }]
            }
        };
        let action = |it: &ScheduleEntry| {
            let script = if it.action == SwitchAction::On { own.on_script } else { own.off_script };
            let time = Data::Octets(vec![(it.minute / 60) as u8, (it.minute % 60) as u8, 0, 0]);
            Data::Structure(vec![time, own.scripts.0.into(), Data::U16(script)])
        };
        days.push(Data::Structure(vec![
            Data::U8(id),
            Data::Array(entries.iter().map(action).collect()),
        ]));
    }
    let is_second = |day: u8| matches!(value(SwitchSetting::Schedule2Days), SettingValue::Choices(bits) if bits >> day & 1 == 1);
    let week = [name()].into_iter().chain((0..7).map(|day| Data::U8(1 + u8::from(is_second(day)))));
    let each_new_year = DateTime([0xff, 0xff, 1, 1, 0xff, 0, 0, 0, 0, 0x80, 0, 0xff]);
    [
        Data::Octets([NAME, &[empty]].concat()),
        Data::Array(vec![Data::Structure(vec![name(), each_new_year.into(), name()])]),
        Data::Array(vec![Data::Structure(week.collect())]),
        Data::Array(days),
    ]
}

/// What a switch's calendar is to hold.
pub(super) struct Plan {
    switch: Switch,
    now: Option<Settings>,
    later: Option<(Timestamp, Settings)>,
    had_later: bool,
    special_days: Option<Vec<Day>>,
}

fn refuse<T>(why: &str) -> Result<T> {
    Err(Fault::Rejected(Rejection::NotAllowed, format!("Its calendar was left as it is: {why}.")))
}

impl<'a> Visit<'a> {
    fn calendars(&self) -> impl Iterator<Item = (Switch, &'a profile::Calendar)> + use<'a> {
        let switches = self.listed.spec.switches();
        self.profile
            .calendars
            .iter()
            .map(|(switch, it)| (switch.0, it))
            .filter(move |it| switches.contains(it.0))
    }

    async fn calendar(&mut self, own: &profile::Calendar, first: i8) -> Result<Calendar> {
        let values =
            self.get([0, 1, 2, 3].map(|more| own.object.member(CLASS, first + more))).await?;
        Ok(Calendar::read(&values, own)
            .unwrap_or(Calendar { is_shared: true, ..Calendar::default() }))
    }

    /// Each with its type of day. One that recurs each year is taken for this year's.
    async fn special_days(&mut self, own: &profile::Calendar) -> Result<Vec<(Day, u8)>> {
        let Some(table) = own.special_days else { return Ok(Vec::new()) };
        let (listed, this_year) = (
            if_present(self.get([table.member(11, 2)]).await)?,
            self.own_clock.now().day().date().year(),
        );
        let entry = |it: &Data| {
            let [_, date, id] = it.fields()?;
            let [high, low, month, day] = match date {
                Data::Date([high, low, month, day, _]) => [*high, *low, *month, *day],
                other => *other.bytes()?.first_chunk()?,
            };
            let year =
                Some(i16::from_be_bytes([high, low])).filter(|it| *it != -1).unwrap_or(this_year);
            Some((format!("{year:04}-{month:02}-{day:02}").parse().ok()?, id.integer()?))
        };
        let entries = listed.iter().flatten().filter_map(Data::items).flatten();
        Ok(entries.map(|it| entry(it).unwrap_or((Day::MIN, 0))).collect())
    }

    /// A switch with no calendar that can be read is on.
    pub(super) async fn is_scheduled_on(&mut self, switch: Switch) -> Result<bool> {
        let Some(own) = self.profile.calendars.get(&Text(switch)) else { return Ok(true) };
        let shift_ms =
            i64::from(self.clock.given.minutes_east(self.clock.zone) - AEST_MINUTES) * 60_000;
        let both = async { Ok((self.calendar(own, ACTIVE).await?, self.special_days(own).await?)) };
        match both.await {
            Ok((calendar, special)) => {
                Ok(calendar.is_on(Timestamp::from_millis(self.meter_now() + shift_ms), &special))
            }
            Err(Fault::Denied(_)) => Ok(true),
            Err(fault) => Err(fault),
        }
    }

    /// With whether the settings say all of it, and whether it is the switch's alone.
    async fn held(
        &mut self,
        switch: Switch,
        own: &profile::Calendar,
    ) -> Result<(Programme, bool, bool)> {
        let (active, special) = (self.calendar(own, ACTIVE).await?, self.special_days(own).await?);
        let (current, mut is_shared) = (active.settings(switch), active.is_shared);
        let [activation] = self.get([own.object.member(CLASS, ACTIVATION)]).await?;
        let activation = activation
            .date_time()
            .and_then(|it| it.millis(self.clock.zone))
            .filter(|it| *it > self.meter_now());
        let mut upcoming = Vec::new();
        if let Some(time) = activation.map(Timestamp::from_millis) {
            let passive = self.calendar(own, PASSIVE).await?;
            is_shared |= passive.is_shared;
            let later = passive.settings(switch).unwrap_or_default();
            let differing = later
                .iter()
                .filter(|it| current.as_ref().and_then(|now| now.get(it.0)) != Some(it.1));
            upcoming.extend(differing.map(|(setting, value)| (setting, time, value.clone())));
        }
        let (is_whole, mut current) = (current.is_some(), current.unwrap_or_default());
        let mut dates = Vec::from_iter(special.iter().filter(|it| it.1 == SPECIAL).map(|it| it.0));
        is_shared |= dates.len() < special.len();
        dates.sort_unstable();
        current.insert(
            Setting::of_switch(switch, SwitchSetting::SpecialDays),
            SettingValue::Dates(dates),
        );
        Ok((Programme::new(current, upcoming), is_whole, !is_shared))
    }

    /// A value that the settings do not allow, such as too long a schedule, is left out.
    pub(super) async fn calendar_settings(&mut self) -> Result<Programme> {
        let (mut current, mut upcoming) = (Vec::new(), Vec::new());
        let is_allowed =
            |setting: Setting, value: &SettingValue| setting.parse(&setting.show(value)).is_ok();
        for (switch, own) in self.calendars() {
            let Some((held, ..)) = if_present(self.held(switch, own).await)? else { continue };
            current.extend(
                held.current
                    .iter()
                    .filter(|it| is_allowed(it.0, it.1))
                    .map(|it| (it.0, it.1.clone())),
            );
            upcoming.extend(
                held.upcoming()
                    .filter(|it| is_allowed(it.0, it.2))
                    .map(|it| (it.0, it.1, it.2.clone())),
            );
        }
        Ok(Programme::new(current.into_iter().collect(), upcoming))
    }

    /// Reads, and writes nothing.
    pub(super) async fn plan_calendars(&mut self, change: &SettingsChange) -> Result<Vec<Plan>> {
        let (mut plans, now) = (Vec::new(), self.own_clock.now());
        for (switch, own) in self.calendars() {
            let Some(change) = change.without(|setting| setting.switch() != Some(switch)) else {
                continue;
            };
            if self.clock.given.minutes_east(self.clock.zone) != AEST_MINUTES {
                return refuse("schedules are in AEST, and the meter keeps another zone");
            }
            let (before, is_whole, is_own) = self.held(switch, own).await?;
            let given = |part| change.values().get(Setting::of_switch(switch, part));
            if !is_own {
                return refuse(
                    "it also runs scripts that are not this switch's, such as a tariff's",
                );
            } else if !is_whole && given(SwitchSetting::Schedule1).is_none() {
                return refuse(
                    "it has seasons or days that the settings cannot keep. Give schedule-1 to replace it",
                );
            }
            let mut after = before.clone();
            after.apply(now, &change);
            let later = after.next_change();
            if after.upcoming().any(|it| Some(it.1) != later) {
                return refuse("it has room for one later hour, and another change is waiting");
            }
            plans.push(Plan {
                switch,
                later: later.map(|time| (time, after.at(time))),
                had_later: before.next_change().is_some(),
                now: change.effective().is_none_or(|time| time <= now).then_some(after.current),
                special_days: match given(SwitchSetting::SpecialDays) {
                    Some(SettingValue::Dates(days)) => Some(days.clone()),
                    _ => None,
                },
            });
        }
        Ok(plans)
    }

    pub(super) async fn write_calendars(&mut self, plans: Vec<Plan>) -> Result<()> {
        for Plan { switch, now, later, had_later, special_days } in plans {
            let own = self.profile.calendars.get(&Text(switch)).ok_or_else(Fault::unsupported)?;
            let activation = own.object.member(CLASS, ACTIVATION);
            if had_later {
                // Or the meter could take up a calendar that is half written.
                self.set(activation, DateTime::NONE.into()).await?;
            }
            if let Some(settings) = &now {
                self.write_passive(written(settings, switch, own), own).await?;
                self.call(own.object.member(CLASS, 1), Data::I8(0)).await?;
                let wanted = Calendar::read(&written(settings, switch, own), own)
                    .and_then(|it| it.settings(switch));
                if self.calendar(own, ACTIVE).await?.settings(switch) != wanted {
                    return Err(Fault::Rejected(
                        Rejection::Failed,
                        "Its calendar is not the one that it was given.".into(),
                    ));
                }
            }
            if let Some((days, table)) = special_days.zip(own.special_days) {
                let entry = |(index, day): (u16, &Day)| {
                    let date = self.clock.spell(day.start().as_millis()).0[..5].into();
                    Data::Structure(vec![Data::U16(index), Data::Octets(date), Data::U8(SPECIAL)])
                };
                self.set(table.member(11, 2), Data::Array((1..).zip(&days).map(entry).collect()))
                    .await?;
            }
            if let Some((time, settings)) = &later {
                self.write_passive(written(settings, switch, own), own).await?;
                self.set(activation, self.clock.spell(time.as_millis()).into()).await?;
            }
            if now.is_some() {
                // Meters differ on whether a new calendar moves its relay, and none knows of an override.
                self.put_switch(switch, self.memo.overrides[switch as usize]).await?;
            }
        }
        Ok(())
    }

    /// Days first, since weeks name them and seasons name weeks.
    async fn write_passive(&mut self, values: [Data; 4], own: &profile::Calendar) -> Result<()> {
        for (index, value) in (PASSIVE..PASSIVE + 4).zip(values).rev() {
            self.set(own.object.member(CLASS, index), value).await?;
        }
        Ok(())
    }
}
