//! The options that name NMIs, and that give their facts.

use std::{fmt::Display, path::PathBuf, str::FromStr};

use smms_model::{Classification, Nmi, NmiStatus, Participant, Role, SiteEdit, Tni};

use crate::{exit::Failure, target::read_nmis};

#[derive(Debug, clap::Args)]
pub(crate) struct Nmis {
    /// The NMIs
    #[arg(value_name = "NMI", value_delimiter = ',')]
    named: Vec<Nmi>,
    /// The same, as other commands take them
    #[arg(long, num_args = 1.., value_delimiter = ',', hide = true)]
    nmi: Vec<Nmi>,
    /// The NMIs in this file; - is standard input
    #[arg(long)]
    file: Vec<PathBuf>,
}

impl Nmis {
    pub(super) fn optional(self) -> Result<Vec<String>, Failure> {
        let mut nmis = [self.named, self.nmi].concat();
        for path in &self.file {
            nmis.extend(read_nmis(path)?);
        }
        Ok(nmis.iter().map(ToString::to_string).collect())
    }

    pub(super) fn required(self) -> Result<Vec<String>, Failure> {
        let nmis = Some(self.optional()?).filter(|nmis| !nmis.is_empty());
        nmis.ok_or_else(|| Failure::refused("No NMIs are named. Give some, or --file."))
    }
}

/// A value, or `none`.
#[derive(Clone, Copy, Debug)]
struct OrNone<T>(Option<T>);

impl<T: FromStr<Err: Display>> FromStr for OrNone<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("none") {
            return Ok(Self(None));
        }
        text.parse().map(|value| Self(Some(value))).map_err(|error: T::Err| error.to_string())
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Facts (`none` clears one)")]
pub(crate) struct Facts {
    /// The retailer
    #[arg(long, value_name = "ID")]
    frmp: Option<OrNone<Participant>>,
    /// The network
    #[arg(long, value_name = "ID")]
    lnsp: Option<OrNone<Participant>>,
    /// The Metering Data Provider
    #[arg(long, value_name = "ID")]
    mdp: Option<OrNone<Participant>>,
    /// The Metering Provider
    #[arg(long, value_name = "ID")]
    mp: Option<OrNone<Participant>>,
    /// The Metering Coordinator
    #[arg(long, value_name = "ID")]
    mc: Option<OrNone<Participant>>,
    /// greenfield, active, de-energised or off-market
    #[arg(long)]
    status: Option<NmiStatus>,
    /// The market's code, such as SMALL or LARGE
    #[arg(long, value_name = "CODE")]
    classification: Option<OrNone<Classification>>,
    /// The transmission node or stand-alone power system. Children follow their parent's
    #[arg(long)]
    tni: Option<OrNone<Tni>>,
    /// The NMI through which its embedded network is supplied
    #[arg(long, value_name = "NMI")]
    parent: Option<OrNone<Nmi>>,
    /// Whether it is a builder's temporary supply
    #[arg(long, value_name = "yes|no", value_parser = clap::builder::BoolishValueParser::new())]
    builders_supply: Option<bool>,
}

impl Facts {
    pub(super) fn edit(self) -> Result<SiteEdit, Failure> {
        if self.status == Some(NmiStatus::Extinct) {
            return Err(Failure::refused("An NMI goes extinct by `smms site extinguish`."));
        }
        let holders = Role::ALL.iter().zip([self.frmp, self.lnsp, self.mdp, self.mp, self.mc]);
        Ok(SiteEdit {
            roles: holders.filter_map(|(role, given)| Some((*role, given?.0))).collect(),
            status: self.status,
            extinction: None,
            classification: self.classification.map(|given| given.0),
            tni: self.tni.map(|given| given.0),
            parent: self.parent.map(|given| given.0),
            builders_supply: self.builders_supply,
        })
    }
}
