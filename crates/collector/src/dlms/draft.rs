//! A profile for a meter that has been probed: the generic one, less what the meter lacks.

use smms_dlms::{Member, Obis, Zone};

use super::{
    Profile,
    profile::Connection,
    spelling::{AUTHENTICATIONS, FRAMINGS, PROTECTIONS, word_for},
};

pub(super) struct Draft {
    pub(super) connection: Connection,
    pub(super) serial_object: Obis,
    pub(super) zone: Zone,
    /// Each with its class.
    pub(super) objects: Vec<(Obis, u16)>,
}

fn objects_in(line: &str) -> impl Iterator<Item = Obis> {
    line.split('"').skip(1).step_by(2).filter_map(|quoted| quoted.parse().ok())
}

fn key_of(line: &str) -> &str {
    line.split_once(" = ").map_or("", |it| it.0)
}

/// The generic profile's objects, each with its section and key.
fn generic_objects() -> impl Iterator<Item = (Obis, &'static str, &'static str)> {
    Profile::GENERIC.split("\n\n").flat_map(|paragraph| {
        let section = paragraph
            .lines()
            .find(|it| it.starts_with('['))
            .unwrap_or_default()
            .trim_matches(['[', ']']);
        paragraph.lines().flat_map(move |line| {
            objects_in(line).map(move |object| (object, section, key_of(line)))
        })
    })
}

/// For a meter that does not list its own. Each has its class.
pub(super) fn usual_objects() -> impl Iterator<Item = (Obis, u16)> {
    generic_objects().map(|(object, ..)| {
        let class = match object.0 {
            [0, _, 1, ..] => 8,
            [0, _, 10, ..] => 9,
            [0, _, 11, ..] => 11,
            [0, _, 13, ..] => 20,
            [0, _, 17, ..] => 71,
            [0, _, 43, 0, ..] => 64,
            [0, _, 44, ..] => 18,
            [0, _, 96, 3, ..] => 70,
            [_, _, 99, ..] => 7,
            [1, _, 1..=255, ..] => 3,
            _ => 1,
        };
        (object, class)
    })
}

/// Its place in the generic profile, or else its class.
pub(super) fn purpose(object: Obis, class: u16) -> String {
    let kind = match class {
        1 => "data",
        3..=5 => "register",
        7 => "profile",
        8 => "clock",
        9 => "script table",
        11 => "special days",
        15 => "association",
        18 => "image transfer",
        20 => "calendar",
        22 => "schedule",
        40 => "push setup",
        64 => "security setup",
        70 => "disconnect control",
        71 => "limiter",
        _ => "",
    };
    match generic_objects().find(|it| it.0 == object) {
        Some((_, section, "object")) => format!("{kind}: {section}"),
        Some((_, section, key)) => format!("{kind}: {section}.{key}"),
        None => kind.to_owned(),
    }
}

/// The channels that the generic profile would find in these columns.
pub(super) fn suffixes(columns: &[Member]) -> String {
    let found = generic_objects().filter(|it| columns.iter().any(|column| column.object == it.0));
    let mut suffixes = Vec::from_iter(found.filter_map(|it| it.1.strip_prefix("channels.")));
    suffixes.dedup();
    suffixes.join(" ")
}

impl Draft {
    /// What the meter lacks is commented out, so that it can be put right.
    pub(super) fn text(&self) -> String {
        let is_absent = |line: &str| {
            objects_in(line).next().is_some()
                && !objects_in(line).any(|object| self.objects.iter().any(|it| it.0 == object))
        };
        let (mut text, mut has_contactor) = (String::new(), true);
        for paragraph in Profile::GENERIC.split("\n\n") {
            let needed = ["object", "register", "consumed_power", "scripts"];
            let lacks =
                paragraph.lines().any(|line| needed.contains(&key_of(line)) && is_absent(line));
            let lacks =
                match paragraph.lines().find(|line| line.starts_with('[')).unwrap_or_default() {
                    "[clock]" => false,
                    "[switches.contactor]" => {
                        has_contactor = !lacks;
                        lacks
                    }
                    "[calendars.contactor]" => lacks || !has_contactor,
                    "[upgrade]" => {
                        lacks
                            || Profile::GENERIC
                                .lines()
                                .any(|it| key_of(it) == "software.meter" && is_absent(it))
                    }
                    _ => lacks,
                };
            for line in paragraph.lines() {
                text += &match self.own_value(key_of(line)) {
                    Some(Some(value)) => format!("{} = {value}\n", key_of(line)),
                    own if !line.starts_with('#')
                        && (lacks
                            || own.is_some()
                            || (is_absent(line) && key_of(line) != "object")) =>
                    {
                        format!("# {line}\n")
                    }
                    _ => format!("{line}\n"),
                };
            }
            text.push('\n');
        }
        text.trim_end().to_owned() + "\n"
    }

    /// `Some(None)` for a key that this meter should not have.
    fn own_value(&self, key: &str) -> Option<Option<String>> {
        let (connection, quoted) =
            (&self.connection, |text: &dyn ToString| format!("\"{}\"", text.to_string()));
        Some(Some(match key {
            "transport" => quoted(&word_for(&connection.transport, FRAMINGS)),
            "logical_device" => connection.logical_device.to_string(),
            "public_client" => return Some(connection.public_client.map(|it| it.to_string())),
            "client" => connection.client.to_string(),
            "authentication" => quoted(&word_for(&connection.authentication, AUTHENTICATIONS)),
            "protection" => quoted(&word_for(&connection.protection, PROTECTIONS)),
            "counter" => return Some(connection.counter.map(|it| quoted(&it.0))),
            "serial" => quoted(&self.serial_object),
            "utc_offset_minutes" => self.zone.minutes_east.to_string(),
            "reversed_deviation" => self.zone.reversed.to_string(),
            _ => return None,
        }))
    }
}
