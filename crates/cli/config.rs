//! `smms config`, and the options of `smms serve` that override the settings file.

use std::{net::SocketAddr, path::PathBuf};

use serde_json::{Map, Value, json};
use smms_server::{Config, DatabaseUrl, Serving};

use crate::{
    exit::{Exit, Failure, Outcome},
    global::Global,
    output::Output,
    zone::LocalZone,
};

/// Spelt in full, or clap would take it for an option whose value can be left out.
type AddressOrOff = ::std::option::Option<SocketAddr>;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Where to listen for callers and collectors. Port 0 takes any free one [default: 127.0.0.1:7443]
    #[arg(long, value_name = "HOST:PORT", value_parser = Serving::address, overrides_with = "listen")]
    listen: Option<SocketAddr>,
    /// Where to serve the console, metrics and probes, or off [default: the next port, on 127.0.0.1]
    #[arg(long, value_name = "HOST:PORT", value_parser = Serving::address_or_off, overrides_with = "console")]
    console: Option<AddressOrOff>,
    /// A name that others reach this server by, for its certificate
    #[arg(long, value_name = "NAME")]
    host: Vec<String>,
    /// The settings file [default: settings.toml in the data folder, if it is there]
    #[arg(long, value_name = "FILE", env = "SMMS_SETTINGS")]
    settings: Option<PathBuf>,
    /// A contract's own thresholds: CSV with the columns level, percent and within_s
    #[arg(long, value_name = "FILE")]
    levels: Option<PathBuf>,
    /// Be a node of the cluster on this PostgreSQL, in place of keeping a store in the folder
    #[arg(long, value_name = "postgres://…")]
    store: Option<String>,
    /// Where collectors reach this node of a cluster [default: where it listens]
    #[arg(long, value_name = "HOST[:PORT]")]
    advertise: Option<String>,
}

/// Not clap's to parse, since its refusal would quote the password.
pub(crate) fn database_url(text: &str) -> Result<DatabaseUrl, Failure> {
    text.parse().map_err(|cause| Failure::refused(format!("--store cannot be used. {cause}")))
}

impl Args {
    /// An option overrides the environment, and that overrides the file.
    pub(crate) fn load(self, global: &Global) -> Result<Config, Failure> {
        let mut config = Config::load(self.settings.as_deref(), &global.folder())?;
        let given = [
            ("server.listen", "--listen", self.listen.is_some()),
            ("server.console", "--console", self.console.is_some()),
            ("server.zone", "--zone or SMMS_ZONE", global.zone.is_some()),
            ("server.levels", "--levels", self.levels.is_some()),
            ("server.store", "--store", self.store.is_some()),
            ("server.advertise", "--advertise", self.advertise.is_some()),
            ("tls.hosts", "--host", !self.host.is_empty()),
        ];
        config.sources.extend(given.iter().filter(|it| it.2).map(|it| (it.0.into(), it.1.into())));
        if let Some(level) = std::env::var("SMMS_LOG").ok().and_then(|it| it.parse().ok()) {
            config.log.level = Some(level);
            config.sources.insert("log.level".into(), "SMMS_LOG".into());
        }
        let Serving { listen, console, zone, levels, store, advertise } = config.serving;
        config.serving = Serving {
            listen: self.listen.or(listen),
            console: self.console.or(console),
            zone: global.zone.clone().or(zone),
            levels: self.levels.or(levels),
            store: self.store.as_deref().map(database_url).transpose()?.or(store),
            advertise: self.advertise.or(advertise),
        };
        config.tls.hosts.splice(..0, self.host);
        LocalZone::configured(config.serving.zone.as_deref(), "", None)?;
        Ok(config)
    }

    pub(crate) fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let config = self.load(global)?;
        let (mut settings, mut text) = (Map::new(), String::new());
        for (section, keys) in config.in_force(&global.folder()) {
            text += &format!("\n[{section}]\n");
            for (key, value) in keys.as_object().into_iter().flatten() {
                let name = format!("{section}.{key}");
                let source = config.sources.get(&name.to_lowercase());
                // What JSON writes of a text, a number or a list is TOML too.
                text += &match (value, source) {
                    (Value::Null, _) => format!("# {key} is not set\n"),
                    (_, None) => format!("{key} = {value}\n"),
                    (_, Some(source)) => {
                        format!("{key} = {value}  # from {}\n", source.escape_debug())
                    }
                };
                settings.insert(name, json!({ "value": value, "source": source }));
            }
        }
        out.report(&settings.into(), text.trim());
        Ok(Exit::Success)
    }
}
