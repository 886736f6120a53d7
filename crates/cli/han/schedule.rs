//! A load control schedule (7.9.1.3.1), from options and a file of entries.

use std::path::PathBuf;

use smms_model::{
    Day,
    han::{
        AtMost, Audience, DelayMinutes, HanDay, HanDays, HanDeviceId, HanDeviceType, HanSchedule,
        ScheduleNumber,
    },
};

use crate::{exit::Failure, input::Input, when::When};

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("audience").args(["device", "device_type", "erase"]).required(true))]
pub(crate) struct ScheduleArgs {
    /// 1 to 16
    #[arg(long = "schedule", value_name = "N")]
    pub(super) number: ScheduleNumber,
    /// A CSV file of its entries; - is standard input
    #[arg(long, required_unless_present = "erase", value_name = "FILE")]
    entries: Option<PathBuf>,
    /// The device that follows it
    #[arg(long, value_name = "ID")]
    device: Option<HanDeviceId>,
    /// Or the type of device, such as pool-pump
    #[arg(long = "type", value_name = "TYPE")]
    device_type: Option<HanDeviceType>,
    /// The days of the week that are of type 2
    #[arg(long, default_value = "weekend", value_name = "DAYS")]
    type2_days: HanDays,
    /// Up to twelve dates on which the special entries apply
    #[arg(long, value_delimiter = ',', value_name = "DAY,…")]
    special_dates: Vec<Day>,
    /// Each device acts up to this much later: 0 to 720
    #[arg(long, default_value = "0", value_name = "MINUTES")]
    random_delay: DelayMinutes,
    /// Erase the schedule
    #[arg(long, conflicts_with_all = ["entries", "type2_days", "special_dates", "random_delay"])]
    erase: bool,
    /// When it takes effect [default: on arrival]
    #[arg(long, value_name = "T")]
    pub(super) effective: Option<When>,
}

impl ScheduleArgs {
    pub(super) const HELP: &str = "\
A file of entries, with up to ten for each type of day, in AEST:
  day,time,action,customer_override
  1,09:00,on,no
  2,09:00,-50%,no
  all,15:00,off,yes";

    /// `None` to erase it.
    pub(super) fn read(&self) -> Result<Option<HanSchedule>, Failure> {
        let audience = self.device.map(Audience::Device).or(self.device_type.map(Audience::Type));
        let Some((path, audience)) = self.entries.as_ref().zip(audience) else { return Ok(None) };
        if self.type2_days.contains(HanDay::Special) {
            return Err(Failure::refused("--type2-days takes only days of the week."));
        }
        let [day_type1, day_type2, special_day] =
            Input::read(path, smms_fleetfile::read_day_plans)?;
        Ok(Some(HanSchedule {
            audience,
            day_type1,
            day_type2,
            special_day,
            type2_days: self.type2_days,
            special_dates: AtMost::new(self.special_dates.clone())
                .map_err(|it| it.within("--special-dates"))?,
            random_delay: self.random_delay,
        }))
    }
}
