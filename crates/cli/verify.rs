//! `smms verify`: reads a whole store, through its server or with none running.

use serde_json::{Value, json};
use smms_proto::v1;

use crate::{
    exit::{Exit, Outcome},
    global::Global,
    output::Output,
    table::{counted, number},
};

pub(crate) async fn run(global: &Global, out: &mut Output) -> Outcome {
    let is_offline = global.is_offline();
    let found = if is_offline {
        smms_server::offline::verify(&global.folder()).await?
    } else {
        global.connect().await?.node().verify_store(v1::VerifyStoreRequest {}).await?.into_inner()
    };
    let chain = found.audit_log.unwrap_or_default();
    let is_sound = found.damage.iter().all(|it| it.set_aside) && chain.fault_count == 0;
    let damage = |it: &v1::Damage| {
        json!({
            "file": it.file,
            "offset": it.offset,
            "byte_count": it.byte_count,
            "remedy": it.remedy,
            "set_aside": it.set_aside,
        })
    };
    let value = json!({
        "sound": is_sound,
        "file_count": found.file_count,
        "byte_count": found.byte_count,
        "damage": Value::from_iter(found.damage.iter().map(damage)),
        "audit_entry_count": chain.entry_count,
        "audit_faults": Value::from_iter(chain.faults.iter().map(|it| it.description.as_str())),
    });
    let (state, last) = (if is_sound { "sound" } else { "damaged" }, number(chain.entry_count));
    let (bytes, files) = (counted(found.byte_count, "byte"), counted(found.file_count, "file"));
    let text = match found.file_count {
        0 => {
            format!("The audit log is {state}, up to entry {last}. The store has no files to read.")
        }
        _ => format!(
            "The store is {state}. Read {bytes} in {files}, and the audit log up to entry {last}."
        ),
    };
    out.report(&value, text);
    for v1::Damage { file, offset, byte_count, remedy, .. } in &found.damage {
        out.say(format_args!(
            "{file}: {} at offset {offset}. {remedy}",
            counted(*byte_count, "byte")
        ));
    }
    chain.faults.iter().for_each(|it| out.say(&it.description));
    if is_offline && found.damage.iter().any(|it| !it.set_aside) {
        out.say("No server is running. The next one to start mends what it can.");
    }
    Ok(Exit::success_if(is_sound))
}
