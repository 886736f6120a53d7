//! `smms nmi check`: the structure and checksum of NMIs.

use serde_json::{Value, json};
use smms_nmi::{Identifier, NmiError};

use crate::{
    exit::{Exit, Outcome},
    fields::or_empty,
    output::Output,
    table::{
        Column::{self, Left, Right},
        Table,
    },
};

const COLUMNS: &[Column] =
    &[Left("NMI"), Right("Checksum"), Left("Valid"), Left("Allocated to"), Left("Note")];

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Check each ID and give its checksum. Exits 1 if any is invalid
    Check {
        /// 10 characters, 11 with the checksum, or 12 with a suffix
        #[arg(required = true, value_name = "ID")]
        ids: Vec<String>,
    },
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let Self::Check { ids } = self;
        let checks = Vec::from_iter(ids.iter().map(|id| Check::of(id)));
        let table = Table::render(COLUMNS, &Vec::from_iter(checks.iter().map(Check::row)));
        out.report(&checks.iter().map(Check::json).collect(), table);
        Ok(Exit::success_if(checks.iter().all(|check| check.result.is_ok())))
    }
}

struct Check<'a> {
    input: &'a str,
    result: Result<Identifier, NmiError>,
}

impl<'a> Check<'a> {
    fn of(input: &'a str) -> Self {
        Self { input, result: input.parse() }
    }

    /// Known even when the checksum was wrong, so that the right one can be shown.
    fn nmi(&self) -> Option<smms_nmi::Nmi> {
        self.result.as_ref().map_or_else(NmiError::nmi, |id| Some(id.nmi))
    }

    fn json(&self) -> Value {
        let (nmi, id) = (self.nmi(), self.result.as_ref().ok());
        let holder = nmi.and_then(|nmi| nmi.holder());
        json!({
            "nmi": nmi.map(|nmi| nmi.to_string()),
            "checksum": nmi.map(|nmi| nmi.checksum()),
            "valid": id.is_some(),
            "input": self.input,
            "suffix": id.and_then(|id| id.suffix).map(|suffix| suffix.to_string()),
            "holder": holder.map(|holder| holder.name),
            "state": holder.and_then(|holder| holder.state),
            "warning": id.and_then(|id| id.nmi.warning()),
            "error": self.result.as_ref().err().map(ToString::to_string),
        })
    }

    fn row(&self) -> Vec<String> {
        let nmi = self.nmi();
        let holder = nmi.and_then(|nmi| nmi.holder()).map(|holder| match holder.state {
            Some(state) => format!("{} ({state})", holder.name),
            None => holder.name.to_owned(),
        });
        let (name, valid, remark) = match &self.result {
            Ok(id) => (id.to_string(), "yes", or_empty(id.nmi.warning())),
            Err(error) => (or_empty(nmi), "no", error.to_string()),
        };
        vec![name, or_empty(nmi.map(|nmi| nmi.checksum())), valid.into(), or_empty(holder), remark]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_checksum_is_invalid_and_the_right_one_is_given() {
        let summary = |id| {
            let value = Check::of(id).json();
            json!([value["nmi"], value["checksum"], value["valid"]])
        };
        assert_eq!(summary("2001985732"), json!(["2001985732", 8, true]));
        assert_eq!(summary("20019857323"), json!(["2001985732", 8, false]));
        assert_eq!(summary("6.1E+09"), json!([null, null, false]));
    }
}
