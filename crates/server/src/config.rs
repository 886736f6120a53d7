//! The server's settings file, in TOML.

use std::{
    collections::BTreeMap,
    fs::File,
    io::Read as _,
    path::{Path, PathBuf},
    time::Duration,
};

use smms_headend::{DataRules, RateLimit, RateLimits};
use smms_model::{Participant, Retention, Safeguards};
use smms_rpc::{Folder, Pair, TlsSettings, decode_text};

use crate::{
    LogSettings, ServerError, data_rules, overrides,
    section::{self, Fault, Read, Section},
    serving::Serving,
};

/// Room for a section for each of some thousands of participants.
const MAX_BYTES: u64 = 1 << 20;

/// What the settings file and the environment say. The default is that of an empty file.
#[derive(Clone, Debug, Default)]
pub struct Config {
    pub serving: Serving,
    pub log: LogSettings,
    pub tls: TlsSettings,
    pub rate_limits: RateLimits,
    pub safeguards: Safeguards,
    pub data_rules: DataRules,
    /// `None` is `outbox` in the data folder.
    pub outbox: Option<PathBuf>,
    pub retention: Retention,
    pub reserve: Reserve,
    /// The file of the key that meters' keys are stored under.
    pub wrapping_key: Option<PathBuf>,
    /// The line or the variable of each setting that was given, by its whole name in lower case.
    pub sources: BTreeMap<String, String>,
}

/// Megabytes of the disk that are kept for urgent commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reserve(pub u32);

impl Default for Reserve {
    /// Some seconds of a night's reads, which take a moment to stop, and then days of commands.
    fn default() -> Self {
        Self(500)
    }
}

impl Config {
    /// Reads the file that is named, or else the folder's if it has one, and then the environment.
    pub fn load(named: Option<&Path>, folder: &Folder) -> Result<Self, ServerError> {
        let (usual, mut bytes) = (folder.settings(), Vec::new());
        // A link to nowhere is there too: it must not pass for a file with nothing in it.
        let path = named.or(usual.symlink_metadata().is_ok().then_some(&usual));
        if let Some(path) = path {
            File::open(path)
                .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
                .map_err(|cause| ServerError::File(path.to_owned(), cause))?;
        }
        let variables = overrides::of_process();
        let parsed = Self::parse(&bytes, path.unwrap_or(&usual), &variables);
        let config = parsed.map_err(ServerError::Settings)?;
        let near_miss = overrides::near_miss(&variables, &config.in_force(folder));
        near_miss.map_or(Ok(config), |cause| Err(ServerError::Settings(cause)))
    }

    fn parse(bytes: &[u8], path: &Path, variables: &[(String, String)]) -> Result<Self, String> {
        let name = path.display();
        if bytes.len() as u64 > MAX_BYTES {
            return Err(format!("{name} is too large. A settings file is at most 1 MB."));
        }
        let text = decode_text(bytes);
        let overrides = overrides::gather(variables, text.len());
        let ends = Vec::from_iter(text.match_indices('\n').map(|it| it.0));
        let source = |byte| {
            let line = || format!("{name} line {}", ends.partition_point(|end| *end < byte) + 1);
            overrides::at(&overrides, byte).map_or_else(line, str::to_owned)
        };
        let read = || {
            let (mut table, mut places) = (section::parse(&text)?, BTreeMap::new());
            overrides.iter().try_for_each(|it| overrides::apply(&mut table, it))?;
            let file = (path.parent().unwrap_or(path), text.len());
            let config = Section::top(&table, file, Self::read)?;
            overrides::places(&table, "", &mut places);
            let sources = places.into_iter().map(|(key, byte)| (key, source(byte))).collect();
            Ok(Self { sources, ..config })
        };
        read().map_err(|fault: Fault| format!("{}: {}", source(fault.at), fault.cause))
    }

    fn read(file: &mut Section<'_>) -> Read<Self> {
        Ok(Self {
            serving: file.section("server", Serving::read)?.unwrap_or_default(),
            log: file.section("log", log)?.unwrap_or_default(),
            sources: BTreeMap::new(),
            safeguards: file.section("safeguards", safeguards)?.unwrap_or_default(),
            tls: file.section("tls", tls)?.unwrap_or_default(),
            rate_limits: file.section("rate_limits", rate_limits)?.unwrap_or_default(),
            data_rules: data_rules::read(file)?,
            outbox: file.section("delivery", |it| it.path("outbox"))?.flatten(),
            wrapping_key: file.section("keys", |it| it.path("wrapping_key"))?.flatten(),
            retention: file.section("retention", retention)?.unwrap_or_default(),
            reserve: file
                .section("storage", |it| it.whole("reserve_mb", 0..=1_000_000))?
                .flatten()
                .map_or_else(Reserve::default, Reserve),
        })
    }
}

fn log(section: &mut Section<'_>) -> Read<LogSettings> {
    let levels = r#""error", "warn", "info", "debug" or "trace""#;
    let is_json = |text: &str| match &*text.to_ascii_lowercase() {
        "text" => Some(false),
        "json" => Some(true),
        _ => None,
    };
    Ok(LogSettings {
        level: section.parsed("level", levels, |it| it.parse().ok())?,
        json: section.parsed("format", r#""text" or "json""#, is_json)?.unwrap_or(false),
    })
}

fn retention(section: &mut Section<'_>) -> Read<Retention> {
    const FOR_EVER: u32 = u32::MAX;
    let (usual, allowed) = (Retention::default(), Retention::FEWEST_DAYS..=36_500);
    let mut days = |key, usual| match section.cap(key, FOR_EVER)? {
        None => Ok(usual),
        Some(FOR_EVER) => Ok(None),
        Some(days) if allowed.contains(&days) => Ok(Some(days)),
        Some(_) => {
            let (least, most) = (allowed.start(), allowed.end());
            let cause = format!(r#"{key} must be from {least} to {most}, or "none" for no limit."#);
            Err(section.fault(key, cause))
        }
    };
    Ok(Retention {
        reads: days("reads_days", usual.reads)?,
        events: days("events_days", usual.events)?,
        commands: days("commands_days", usual.commands)?,
        keys: days("keys_days", usual.keys)?,
    })
}

fn safeguards(section: &mut Section<'_>) -> Read<Safeguards> {
    let usual = Safeguards::default();
    let mut per_million = |key, usual| {
        let percent = section.number(key, 0.0..=100.0)?;
        Ok(percent.map_or(usual, |percent| (percent * 10_000.0).round() as u32))
    };
    let hourly_per_million = per_million("hourly_percent", usual.hourly_per_million)?;
    let high_priority_per_million =
        per_million("high_priority_percent", usual.high_priority_per_million)?;
    let mut cap = |key, usual| Ok(section.cap(key, Safeguards::NO_CAP)?.unwrap_or(usual));
    Ok(Safeguards {
        sites_per_command: cap("sites_per_command", usual.sites_per_command)?,
        hourly_least: cap("hourly_least", usual.hourly_least)?,
        high_priority_least: cap("high_priority_least", usual.high_priority_least)?,
        hourly_per_million,
        high_priority_per_million,
        emergency_floor_watts: section
            .whole("emergency_floor_watts", 0..=1_000_000)?
            .unwrap_or(usual.emergency_floor_watts),
        metrology_needs_aemo: section
            .flag("metrology_needs_aemo")?
            .unwrap_or(usual.metrology_needs_aemo),
    })
}

fn tls(section: &mut Section<'_>) -> Read<TlsSettings> {
    let (hosts, trust) = (section.texts("hosts")?.unwrap_or_default(), section.path("trust")?);
    let names = [["ca_certificate", "ca_key"], ["certificate", "key"]];
    let [ca, server] = names.map(|names| names.map(|name| section.path(name)));
    // A key that is mistyped is the cause, and its partner's being alone only the effect.
    section.refuse_unknown()?;
    let pair = |[certificate, key]: [Read<Option<PathBuf>>; 2], [first, second]: [&str; 2]| match (
        certificate?,
        key?,
    ) {
        (Some(certificate), Some(key)) => Ok(Some(Pair { certificate, key })),
        (None, None) => Ok(None),
        (Some(_), None) => Err(section.fault(first, format!("{first} needs {second} too."))),
        (None, Some(_)) => Err(section.fault(second, format!("{second} needs {first} too."))),
    };
    Ok(TlsSettings { hosts, ca: pair(ca, names[0])?, server: pair(server, names[1])?, trust })
}

fn rate_limits(section: &mut Section<'_>) -> Read<RateLimits> {
    let usual = rate_limit(section, RateLimit::default())?;
    let operator = section.section("operator", |own| rate_limit(own, usual))?;
    let mut limits = RateLimits { usual, operator, ..RateLimits::default() };
    section.each_section("participants", |id, own| {
        let id: Participant = id.parse().map_err(|invalid| own.fault("", invalid))?;
        match limits.participants.insert(id, rate_limit(own, usual)?) {
            Some(_) => Err(own.fault("", format!("{id} has two sections. Join them."))),
            None => Ok(()),
        }
    })?;
    Ok(limits)
}

/// What the section leaves out is as in `usual`.
fn rate_limit(section: &mut Section<'_>, usual: RateLimit) -> Read<RateLimit> {
    let rate = section.number("calls_per_second", 0.001..=1_000_000.0)?;
    Ok(RateLimit {
        spacing: rate.map_or(usual.spacing, |rate| Duration::from_secs_f64(1.0 / rate)),
        burst: section.whole("burst", 1..=1_000_000)?.unwrap_or(usual.burst),
        share_percent: section.whole("share_percent", 1..=100)?.unwrap_or(usual.share_percent),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: &str = "\
[rate_limits]
calls_per_second = 20  # for everyone
burst = 1_500

[rate_limits.participants.retail1]
calls_per_second = 0.5
";

    fn parse(bytes: impl AsRef<[u8]>) -> Result<Config, String> {
        Config::parse(bytes.as_ref(), Path::new("etc/s.toml"), &[])
    }

    fn overridden(variables: &str) -> Result<Config, String> {
        let pairs = variables.split(' ').filter_map(|it| it.split_once('='));
        let variables = Vec::from_iter(pairs.map(|(name, value)| (name.into(), value.into())));
        Config::parse(
            LIMITS.replace("retail1", "Retail1").as_bytes(),
            Path::new("etc/s.toml"),
            &variables,
        )
    }

    #[test]
    fn a_variable_overrides_one_key_and_is_named_as_its_source_or_its_fault() {
        let config = overridden(
            "SMMS_DIR=d SMMS_RATE_LIMITS__BURST=7 SMMS_RATE_LIMITS__PARTICIPANTS__RETAIL1__BURST=8 \
             SMMS_DELIVERY__OUTBOX=out SMMS_RETENTION__KEYS_DAYS=none SMMS_TLS__HOSTS=['a','b']",
        );
        let Config { rate_limits, outbox, retention, tls, sources, .. } = config.unwrap();
        let of =
            |id: &str| rate_limits.of(id.parse().ok()).map(|it| (it.spacing.as_millis(), it.burst));
        assert_eq!([of("RETAIL1"), of("NET1")], [Some((2000, 8)), Some((50, 7))]);
        assert_eq!((outbox, retention.keys, tls.hosts.len()), (Some("out".into()), None, 2));
        assert_eq!(sources["rate_limits.burst"], "SMMS_RATE_LIMITS__BURST");
        assert_eq!(sources["rate_limits.calls_per_second"], "etc/s.toml line 2");
        for (variable, cause) in [
            ("SMMS_RATE_LIMITS__BRUST=5", "The nearest is burst."),
            ("SMMS_STROAGE__RESERVE_MB=5", "The nearest is storage."),
            ("SMMS_RATE_LIMITS__BURST=5\nshare_percent=1", "must be a whole number"),
            ("SMMS_RATE_LIMITS__BURST=", "must be a whole number"),
        ] {
            let fault = overridden(&format!("SMMS_LOG__LEVEL=info {variable}")).unwrap_err();
            assert!(
                fault.starts_with(variable.split('=').next().unwrap()) && fault.contains(cause),
                "{fault}"
            );
        }
    }

    #[test]
    fn a_participant_has_the_usual_limit_but_for_what_its_own_section_says() {
        let limits = parse(LIMITS).unwrap().rate_limits;
        let of = |id: &str| limits.of(id.parse().ok()).map(|it| (it.spacing.as_millis(), it.burst));
        assert_eq!([of("RETAIL1"), of("NET1")], [Some((2000, 1500)), Some((50, 1500))]);
        assert_eq!(limits.of(None), None);
        let limited = parse("[rate_limits.operator]\nburst = 7").unwrap().rate_limits;
        assert_eq!(limited.of(None).map(|it| it.burst), Some(7));
    }

    #[test]
    fn the_safeguards_keep_their_defaults_but_for_what_is_given() {
        let text =
            "[safeguards]\nsites_per_command = 'None'\nhourly_percent = 0.07\nhourly_least = 0";
        let given = Safeguards {
            sites_per_command: Safeguards::NO_CAP,
            hourly_per_million: 700,
            hourly_least: 0,
            ..Safeguards::default()
        };
        assert_eq!(parse(text).unwrap().safeguards, given);
        assert!(parse("[safeguards]\nhourly_least = -1").unwrap_err().contains("or \"none\""));
    }

    #[test]
    fn the_rules_for_data_keep_their_defaults_but_for_what_is_given() {
        let text = "[validation]\nzero_hours = 6\n[substitution]\ncut_off = 07:30:00\n\
            [substitution.holidays.vic]\nadd = [2026-09-25, '2027-09-24']\n[delivery]\noutbox = 'out'";
        let Config { data_rules: rules, outbox, .. } = parse(text).unwrap();
        assert_eq!(rules.limits.map(|it| (it.zero_hours, it.max_amps)), Some((6, 100)));
        assert_eq!((rules.cut_off, outbox), ("07:30".parse().ok(), Some("etc/out".into())));
        let added = ["2026-09-25", "2027-09-24"].map(|day| ("VIC", day.parse().unwrap()));
        assert_eq!(rules.holidays.added, added.into());
        assert_eq!(parse("[substitution]\ncut_off = 'None'").unwrap().data_rules.cut_off, None);
        let unknown = parse("\n[substitution.holidays.victoria]").unwrap_err();
        assert!(unknown.contains("line 2") && unknown.contains("VIC"), "{unknown}");
    }

    #[test]
    fn it_reads_the_same_however_an_editor_saved_it() {
        let windows = format!("\u{feff}{}", LIMITS.replace('\n', "\r\n"));
        let wide = Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes));
        let latin = [b"# caf\xe9\n", LIMITS.as_bytes()].concat();
        for bytes in [windows.into_bytes(), wide, latin, LIMITS.replace('\n', "\r").into_bytes()] {
            assert_eq!(parse(bytes).unwrap().rate_limits, parse(LIMITS).unwrap().rate_limits);
        }
    }

    #[test]
    fn a_fault_is_named_with_its_line() {
        for (text, line, cause) in [
            (
                "[rate_limits]\r\n\r\nbrust = 5",
                3,
                "is not a key of [rate_limits]. The nearest is burst.",
            ),
            ("\n[Rate-Limits]", 2, "is not a section. The nearest is rate_limits."),
            ("[rate_limits.participants.A]\nshare = 5", 2, "The nearest is share_percent."),
            ("[rate_limits]\nburst = 0", 2, "burst must be a whole number from 1 to 1000000."),
            ("[rate_limits]\nburst = \"5\"", 2, "burst must be a whole number"),
            ("[rate_limits]\ncalls_per_second = nan", 2, "must be a number from 0.001 to"),
            ("[rate_limits]\nburst = 1\nburst = 2", 3, "This is not TOML: duplicate key."),
            ("[retention]\nreads_days = none", 2, "a word needs quotes around it."),
            ("[tls]\n\nca_key = 'k'", 3, "ca_key needs ca_certificate too."),
            ("[tls]\ncertificate = 'c'\nkeys = 'k'", 3, "The nearest is key."),
            ("[server]\nstore = 'db'", 2, "store cannot be used. Write it like postgres://"),
            ("[tls]\nhosts = 'a'", 2, "hosts must be a list"),
            ("rate_limits = 5", 1, "Write [rate_limits], with its keys beneath."),
            ("\n[rate_limits.participants.'A B']", 2, "Use letters and digits"),
            ("[rate_limits.participants.A]\n[rate_limits.participants.a]", 2, "A has two sections"),
        ] {
            let fault = parse(text).unwrap_err();
            assert!(fault.starts_with(&format!("etc/s.toml line {line}: ")), "{fault}");
            assert!(fault.contains(cause), "{fault}");
        }
        assert!(parse(vec![b' '; 2 << 20]).unwrap_err().contains("at most 1 MB"));
    }
}
