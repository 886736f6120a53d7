//! A retail tariff (7.9.1.6), from options and a file of rates.

use std::path::PathBuf;

use smms_model::{
    Day, TimeOfDay,
    han::{AtMost, HanDay, HanDays, HanRegister, Price, Rate, Tariff, TariffName},
};

use crate::{exit::Failure, input::Input, when::When};

#[derive(Debug, clap::Args)]
pub(crate) struct TariffArgs {
    /// What devices call it
    #[arg(long)]
    name: TariffName,
    /// One price for every kWh that is consumed
    #[arg(long, required_unless_present = "rates", allow_negative_numbers = true)]
    cents: Option<Price>,
    /// Or a CSV file of rates; - is standard input
    #[arg(long, conflicts_with = "cents", value_name = "FILE")]
    rates: Option<PathBuf>,
    /// The supply charge for a day
    #[arg(long, default_value = "0", value_name = "CENTS")]
    daily_cents: Price,
    /// Up to 24 dates on which the special rates apply
    #[arg(long, value_delimiter = ',', conflicts_with = "cents", value_name = "DAY,…")]
    special_dates: Vec<Day>,
    /// When it takes effect [default: on arrival]
    #[arg(long, value_name = "T")]
    pub(super) effective: Option<When>,
}

impl TariffArgs {
    pub(super) const HELP: &str = "\
A file of rates, which price every half hour of the week once, in AEST:
  days,start,end,cents,register
  mon-fri,15:00,21:00,45.5,consumed
  mon-fri,21:00,15:00,22,consumed
  weekend special,00:00,24:00,22,consumed
  all,00:00,24:00,5,generated";

    pub(super) fn read(&self) -> Result<Tariff, Failure> {
        let flat = |price| Rate {
            register: HanRegister::Consumed,
            days: HanDays::WEEK,
            start: TimeOfDay::MIDNIGHT,
            end: TimeOfDay::MIDNIGHT,
            price,
        };
        let rates = match &self.rates {
            Some(path) => Input::read(path, smms_fleetfile::read_rates)?,
            None => self.cents.map(flat).into_iter().collect(),
        };
        if !self.special_dates.is_empty()
            && !rates.iter().any(|rate| rate.days.contains(HanDay::Special))
        {
            return Err(Failure::refused(
                "No rate is for special days, so --special-dates would do nothing.",
            ));
        }
        let dates =
            AtMost::new(self.special_dates.clone()).map_err(|it| it.within("--special-dates"))?;
        Tariff::new(self.name.clone(), self.daily_cents, rates, dates)
            .map_err(|invalid| Failure::refused(format!("--rates: {}", invalid.cause)))
    }
}
