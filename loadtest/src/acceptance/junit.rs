//! `junit.xml`: a test case for each level, and on a running server one for the put-back.

use std::io::{self, Write};

use super::{Report, Verdict, markup::escaped, setup::Setup};

pub(super) fn write(report: &Report, out: &mut dyn Write) -> io::Result<()> {
    let (plan, levels) = (&report.plan, report.levels());
    let network = report.setup.simulation().map_or("", |it| it.network.name());
    let count = |verdict| levels.iter().filter(|it| it.verdict == verdict).count();
    let not_put_back = match &report.setup {
        Setup::Field(field) => Some(&field.put_back.failed),
        _ => None,
    };
    let tests = levels.len() + usize::from(not_put_back.is_some());
    let failures =
        count(Verdict::Fail) + usize::from(not_put_back.is_some_and(|it| !it.is_empty()));
    let errors = count(Verdict::Inconclusive);
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(
        out,
        r#"<testsuite name="smms loadtest" tests="{tests}" failures="{failures}" errors="{errors}">"#
    )?;
    writeln!(out, "  <properties>")?;
    for (name, value) in [
        ("scope", escaped(report.scope())),
        ("meters", escaped(report.played.ledger.fleet.sites.len())),
        ("network", escaped(network)),
        ("clock", escaped(report.setup.clock())),
        ("load", escaped(plan.load)),
        ("seed", escaped(plan.seed)),
    ] {
        writeln!(out, r#"    <property name="{name}" value="{value}"/>"#)?;
    }
    writeln!(out, "  </properties>")?;
    for judgement in levels {
        let (level, verdict) = (judgement.level, judgement.verdict);
        write!(
            out,
            r#"  <testcase classname="smms.loadtest" name="{level} ({})""#,
            level.clause()
        )?;
        // Not `skipped`, which a CI server shows as green.
        let tag = match verdict {
            Verdict::Pass => None,
            Verdict::Inconclusive => Some("error"),
            Verdict::Fail => Some("failure"),
        };
        let message = escaped(judgement.reasons.join(" "));
        match tag {
            None => writeln!(out, "/>")?,
            Some(tag) => {
                writeln!(out, r#"><{tag} type="{verdict}" message="{message}"/></testcase>"#)?
            }
        }
    }
    if let Some(lines) = not_put_back {
        write!(out, r#"  <testcase classname="smms.loadtest" name="put-back""#)?;
        if lines.is_empty() {
            writeln!(out, "/>")?;
        } else {
            let message = escaped(lines.join(" "));
            writeln!(out, r#"><failure type="fail" message="{message}"/></testcase>"#)?;
        }
    }
    writeln!(out, "</testsuite>")
}
