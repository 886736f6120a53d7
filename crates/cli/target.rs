//! The options that name a set of meters.

use std::path::{Path, PathBuf};

use smms_model::{GroupName, Nmi, PointName, Serial, Target};
use smms_proto::v1;

use crate::{
    exit::Failure,
    fields::or_empty,
    input::{Input, refuse_file},
    table::number,
};

/// Each takes 12 bytes of a message.
const MAX_NMIS: usize = 2_500_000;
const _: () = assert!(MAX_NMIS * 12 < smms_rpc::MAX_MESSAGE_BYTES);

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Target")]
pub(crate) struct TargetArgs {
    /// Every meter at these NMIs
    #[arg(long, num_args = 1.., value_delimiter = ',')]
    nmi: Vec<Nmi>,
    /// These meters
    #[arg(long, num_args = 1.., value_delimiter = ',', value_name = "SERIAL")]
    meter: Vec<Serial>,
    /// The members of these groups
    #[arg(long, num_args = 1.., value_delimiter = ',')]
    group: Vec<GroupName>,
    /// Every meter at the NMIs in this file; - is standard input
    #[arg(long)]
    file: Vec<PathBuf>,
    /// Keep only the members of this group
    #[arg(long, value_name = "GROUP")]
    within: Option<GroupName>,
}

// The options that narrow a list to some meters. Each that is given must match.
#[derive(Debug, clap::Args)]
pub(crate) struct MeterFilter {
    /// Only the meters at this NMI
    #[arg(long)]
    nmi: Option<Nmi>,
    /// Only this meter
    #[arg(long, value_name = "SERIAL")]
    meter: Option<Serial>,
    /// Only the members of this group
    #[arg(long)]
    group: Option<GroupName>,
    /// Only the meters at this collection point
    #[arg(long)]
    point: Option<PointName>,
}

impl MeterFilter {
    pub(crate) fn wire(&self) -> v1::MeterFilter {
        v1::MeterFilter {
            nmi: or_empty(self.nmi),
            serial: or_empty(self.meter.as_ref()),
            group: or_empty(self.group.as_ref()),
            collection_point: or_empty(self.point.as_ref()),
        }
    }
}

impl TargetArgs {
    pub(crate) fn add_meters(&mut self, serials: Vec<Serial>) {
        self.meter.extend(serials);
    }

    /// `None` if no option was given.
    pub(crate) fn optional(self) -> Result<Option<Target>, Failure> {
        let mut target =
            Target { nmis: self.nmi, serials: self.meter, groups: self.group, within: self.within };
        for path in &self.file {
            target.nmis.extend(read_nmis(path)?);
        }
        if target.nmis.len() > MAX_NMIS {
            return Err(Failure::refused(format!(
                "{} NMIs are named, and a target holds {}. Name groups, or send it in parts.",
                number(target.nmis.len() as u64),
                number(MAX_NMIS as u64)
            )));
        }
        match (target.is_empty(), &target.within) {
            (false, _) => Ok(Some(target)),
            (true, None) => Ok(None),
            (true, Some(group)) => Err(Failure::refused(format!(
                "--within only narrows a target. For the whole group, use --group {group}."
            ))),
        }
    }

    pub(crate) fn required(self) -> Result<Target, Failure> {
        self.optional()?.ok_or_else(|| {
            Failure::refused("No meters are named. Give --nmi, --meter, --group or --file.")
        })
    }
}

pub(crate) fn read_nmis(path: &Path) -> Result<Vec<Nmi>, Failure> {
    let Input { name, reader } = Input::open(path)?;
    let nmis = smms_fleetfile::read_nmi_list(reader).map_err(|bad| refuse_file(&name, &bad))?;
    if nmis.is_empty() {
        return Err(Failure::refused(format!("{name} has no NMIs in it.")));
    }
    Ok(nmis)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use clap::Parser;

    use super::*;
    use crate::exit::Exit;

    #[derive(Parser)]
    struct Line {
        #[command(flatten)]
        target: TargetArgs,
    }

    fn target(args: &[&str]) -> Result<Target, Failure> {
        let line = Line::try_parse_from(["smms"].iter().chain(args)).map_err(Failure::refused)?;
        line.target.required()
    }

    #[test]
    fn values_may_be_repeated_listed_or_separated_by_commas() {
        let line = "--meter 01 02,03 --group a,b --meter 04 --nmi 20019857328 --within c";
        let target = target(&Vec::from_iter(line.split(' '))).unwrap();
        assert_eq!(
            Vec::from_iter(target.serials.iter().map(Serial::as_str)),
            ["01", "02", "03", "04"]
        );
        assert_eq!((target.nmis[0].as_str(), target.groups.len()), ("2001985732", 2));
        assert_eq!(target.within.unwrap().as_str(), "c");
    }

    #[test]
    fn a_target_that_names_nothing_or_a_bad_nmi_is_refused() {
        for args in [&[][..], &["--within", "a"], &["--nmi", "20019857323"]] {
            assert_eq!(target(args).unwrap_err().exit, Exit::Refused);
        }
    }

    #[test]
    fn a_files_problems_are_named_by_file_and_line() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("sites.txt");
        let from = |text| {
            fs::write(&path, text).unwrap();
            target(&["--file", path.to_str().unwrap()])
        };
        assert_eq!(from("2001985732\n2001985733\n").unwrap().nmis.len(), 2);
        let refusal = from("2001985732\n20019857323\n").unwrap_err().to_string();
        assert!(refusal.contains("sites.txt line 2"), "{refusal}");
        assert!(from("").is_err());
    }

    #[test]
    fn a_target_that_no_message_holds_is_refused_with_the_limit() {
        let nmi = vec!["2001985732".parse().unwrap(); MAX_NMIS + 1];
        let line = Line::parse_from(["smms"]);
        let refusal = TargetArgs { nmi, ..line.target }.required().unwrap_err();
        assert!(refusal.to_string().contains("a target holds 2,500,000"), "{refusal}");
    }
}
