//! How one meter's settings are shown.

use serde_json::{Value, json};
use smms_model::Setting;
use smms_proto::v1;

use crate::{
    exit::Failure,
    fields::{if_set, or_empty, time_json, time_text},
    listing::Listed,
    meter_status::{software_json, software_text},
    table::{
        Column::{self, Left, Right},
        Table, facts, number,
    },
};

const COLUMNS: &[Column] = &[Left("Setting"), Left("Differs"), Left("Wanted"), Left("Confirmed")];
/// A longer value, such as a list of events, would push every row's last column off the screen.
const WIDEST_WANTED: usize = 44;

pub(super) fn text(meter: &v1::MeterSettings) -> String {
    let software = software_text(&meter.software);
    let known = facts(&[
        ("CT ratio", meter.ct_ratio.clone()),
        ("Software", if_set(&software).unwrap_or("not yet read").to_owned()),
    ]);
    let heading = format!("Meter {} at {}\n{known}", meter.serial, meter.nmi);
    if meter.settings.is_empty() {
        return format!("{heading}\n\n{}", nothing_known(meter));
    }
    let row = |it: &v1::SettingState| {
        let [wanted, confirmed] = [&it.wanted, &it.confirmed].map(|it| or_empty(value_text(it)));
        vec![it.name.clone(), or_empty(it.differs.then_some("yes")), wanted, confirmed]
    };
    let (rows, mut table) = (Vec::from_iter(meter.settings.iter().map(row)), Table::new(COLUMNS));
    let mut narrow = rows.clone();
    narrow.iter_mut().filter(|row| row[2].len() > WIDEST_WANTED).for_each(|row| row[2].clear());
    table.fit(&narrow);
    let lines = Vec::from_iter(rows.iter().map(|row| table.line(row))).join("\n");
    format!("{heading}\n\n{}\n{lines}", table.heading())
}

/// In the site's values, which is what a settings file gives.
pub(super) fn file(meter: &v1::MeterSettings) -> Result<String, Failure> {
    let at_site = |site, own| if_set(site).or(if_set(own));
    let mut lines = String::new();
    for v1::SettingState { name, confirmed, .. } in &meter.settings {
        let Some(it) = confirmed else { continue };
        if let Some(value) = at_site(&it.at_site, &it.value) {
            // A life-support site's exemption must not spread to other meters by a template.
            if *name == Setting::EMERGENCY_ALLOWED.to_string() && value == "off" {
                lines += "# Exempt from emergency limits, which is not copied: ";
            }
            lines += &format!("{name} = {value}\n");
        }
        if let Some(value) = at_site(&it.upcoming_at_site, &it.upcoming_value) {
            lines += &format!("# From {}: {name} = {value}\n", time_text(it.effective_time));
        }
    }
    if lines.is_empty() {
        return Err(Failure::failed(nothing_known(meter)));
    }
    Ok(format!(
        "# The settings that meter {} at {} has confirmed.\n{lines}",
        meter.serial, meter.nmi
    ))
}

fn nothing_known(meter: &v1::MeterSettings) -> String {
    format!(
        "Meter {0} has confirmed no setting, so it is taken to hold the defaults.\n\
         Ask it with `smms send settings --read --meter {0} --wait`.",
        meter.serial
    )
}

/// Such as `12 kWh (0.3 kWh at the meter), then 8 kWh (0.2 kWh at the meter) from ...`.
fn value_text(value: &Option<v1::ProgrammedValue>) -> Option<String> {
    let it = value.as_ref()?;
    let both = |own: &str, site: &str| {
        let own = if_set(own)?;
        Some(if_set(site).map_or(own.into(), |site| format!("{site} ({own} at the meter)")))
    };
    let upcoming = both(&it.upcoming_value, &it.upcoming_at_site)
        .map(|value| format!("{value} from {}", time_text(it.effective_time)));
    Some(Vec::from_iter(both(&it.value, &it.at_site).into_iter().chain(upcoming)).join(", then "))
}

fn value_json(it: &v1::ProgrammedValue) -> Value {
    let upcoming = if_set(&it.upcoming_value).map(|value| {
        json!({
            "value": value,
            "at_site": if_set(&it.upcoming_at_site),
            "effective_time": time_json(it.effective_time),
        })
    });
    json!({ "value": if_set(&it.value), "at_site": if_set(&it.at_site), "upcoming": upcoming })
}

/// The rows are for a list of the meters that differ.
impl Listed for v1::MeterSettings {
    const PLURAL: &'static str = "meters";
    const COLUMNS: &'static [Column] = &[Left("NMI"), Left("Meter"), Right("Differences")];

    fn json(&self) -> Value {
        let setting = |it: &v1::SettingState| {
            json!({
                "name": it.name,
                "wanted": it.wanted.as_ref().map(value_json),
                "confirmed": it.confirmed.as_ref().map(value_json),
                "differs": it.differs,
            })
        };
        json!({
            "nmi": self.nmi,
            "serial": self.serial,
            "ct_ratio": if_set(&self.ct_ratio),
            "software": software_json(&self.software),
            "settings": Value::from_iter(self.settings.iter().map(setting)),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![self.nmi.clone(), self.serial.clone(), number(self.settings.len() as u64)]
    }

    fn details(&self) -> Vec<String> {
        let line = |it: &v1::SettingState| {
            let [wanted, confirmed] = [&it.wanted, &it.confirmed]
                .map(|value| value_text(value).unwrap_or_else(|| "nothing".into()));
            format!("{}: wanted {wanted}; confirmed {confirmed}", it.name)
        };
        self.settings.iter().map(line).collect()
    }
}
