//! One row for each entry.

use smms_model::audit::AuditView;

/// The byte order mark makes Excel read UTF-8.
pub const CSV_HEADER: &str = "\u{feff}sequence,create_time,caller,participant,role,address,action,\
    description,reason,outcome,cause,repeat_count,command_id,terms,deliveries,meter_count,nmis,hash\r\n";

pub fn write_row(view: &AuditView, file: &mut Vec<u8>) {
    let entry = &view.statement;
    let count = |count: u64| if count == 0 { String::new() } else { count.to_string() };
    let deliveries = view.deliveries.iter().map(|(state, count)| format!("{count} {state}"));
    let cells = [
        &entry.sequence.to_string(),
        &entry.create_time,
        &entry.caller,
        &entry.participant,
        &entry.role,
        &entry.address,
        &entry.action,
        &entry.description,
        &entry.reason,
        &entry.outcome,
        &entry.cause,
        &count(entry.repeat_count),
        &entry.command_id,
        &entry.terms.join(" "),
        &Vec::from_iter(deliveries).join(", "),
        &count(entry.meter_count),
        &entry.nmis.join(" "),
        &entry.hash,
    ];
    file.extend(cells.map(|text| csv_cell(text)).join(",").bytes().chain(*b"\r\n"));
}

/// A spreadsheet takes what follows an apostrophe as text, and never as a formula. One whose
/// separator is a semicolon ignores quotes in mid-line, so it would start a cell after each.
pub fn csv_cell(text: &str) -> String {
    let part = |part: &str| {
        let start = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        if is_formula { format!("'{part}") } else { part.to_owned() }
    };
    let text = Vec::from_iter(text.split(';').map(part)).join(";");
    if text.contains([',', ';', '"', '\t', '\r', '\n']) {
        return format!("\"{}\"", text.replace('"', "\"\""));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::csv_cell;

    #[test]
    fn a_user_s_text_stays_text() {
        assert_eq!(csv_cell("=1+1"), "'=1+1");
        assert_eq!(csv_cell("  @SUM(A1)"), "'  @SUM(A1)");
        assert_eq!(csv_cell("-2,\"x\""), "\"'-2,\"\"x\"\"\"");
        assert_eq!(csv_cell("unpaid;+1"), "\"unpaid;'+1\"");
        assert_eq!(csv_cell("order 8841-2"), "order 8841-2");
    }
}
