//! `smms demo`: the real server and link, with simulated meters and a fast clock.

mod replay;
mod stage;
mod story;

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use smms_rpc::Folder;
use smms_server::{LogSettings, Telemetry};
use tempfile::TempDir;
use tracing::Level;

use self::{replay::Replay, stage::Stage};
use crate::{
    exit::{Exit, Failure, Outcome},
    export::Export,
    global::Global,
    output::{Output, note},
    signal,
    sim::NetworkChoice,
};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// How many simulated meters
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    meters: u32,
    #[command(flatten)]
    network: NetworkChoice,
    /// Load this NEM12 file into the meters, collect it, and export it again
    #[arg(long, value_name = "NEM12_FILE", requires = "out", conflicts_with_all = ["meters", "network"])]
    replay: Option<PathBuf>,
    /// Where the replay's export goes
    #[arg(long, value_name = "FILE", requires = "replay")]
    out: Option<PathBuf>,
    /// Stop at the end, instead of staying up in real time
    #[arg(long)]
    exit: bool,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let telemetry =
            Telemetry::start("smms", LogSettings { level: Some(Level::WARN), json: false })?;
        let stop = signal::stop();
        let (folder, _scratch) = folder(global)?;
        // Outside the future that a signal drops, so that the server stops before its folder goes.
        let mut stage = None;
        let outcome = tokio::select! {
            outcome = self.play(&folder, &mut stage, global, out) => outcome,
            () = stop => Ok(Exit::Success),
        };
        let outcome = match stage {
            Some(stage) => stage.stop().await.and(outcome),
            None => outcome,
        };
        telemetry.finish().await;
        outcome
    }

    async fn play(
        &self,
        folder: &Folder,
        stage: &mut Option<Stage>,
        global: &Global,
        out: &mut Output,
    ) -> Outcome {
        let (stage, (exit, examples)) = if let Some(path) = &self.replay {
            let replay = Replay::read(path)?;
            let real = |path: &PathBuf| fs::canonicalize(path).ok();
            if real(path).is_some() && real(path) == self.out.as_ref().and_then(real) {
                return Err(Failure::refused("--out is the file to replay. Name another."));
            }
            let export = Export::to(self.out.as_deref())?;
            let stage = stage.insert(replay.stage(folder, global).await?);
            let examples = replay.play(stage, export, out).await?;
            (stage, (Exit::Success, examples))
        } else {
            let network = self.network.load()?;
            let stage = stage.insert(story::stage(folder, &network, global).await?);
            let ending = story::play(stage, &network, self.meters, out).await?;
            (stage, ending)
        };
        if self.exit {
            return Ok(exit);
        }
        stage.go_live()?;
        let program = env::current_exe().map_or("smms".into(), |path| shell_word(&path));
        let dir = shell_word(folder.root());
        let mut text = format!(
            "\nIt now runs in real time, until Ctrl-C. This link signs you in to its console:\n\n  {}\n\n\
             Try these in a second shell:\n\n",
            stage.sign_in_link
        );
        for example in examples {
            text += &format!("  {program} {example} --dir {dir}\n");
        }
        if out.is_json() {
            note(text)
        } else {
            out.say(text)
        }
        stage.failed().await
    }
}

/// A new folder: the one given, or a temporary one that goes when the demo ends.
fn folder(global: &Global) -> Result<(Folder, Option<TempDir>), Failure> {
    // A shell that is set up for a real server can still run the demo.
    let inherited = |dir: &PathBuf| env::var_os("SMMS_DIR").is_some_and(|it| *dir == it);
    let taken = |dir: &&PathBuf| inherited(dir) && Folder::new(dir).store().exists();
    let Some(dir) = global.dir.as_ref().filter(|dir| !taken(dir)) else {
        let scratch = tempfile::Builder::new().prefix("smms-demo-").tempdir();
        let scratch = scratch.map_err(|cause| {
            Failure::failed(format!("Cannot make a temporary folder: {cause}."))
        })?;
        return Ok((Folder::new(scratch.path()), Some(scratch)));
    };
    let folder =
        Folder::new(std::path::absolute(dir).map_err(|cause| Failure::unreadable(dir, &cause))?);
    // Made-up meters, and a clock that starts in the past, must never meet a real store.
    if folder.store().exists() {
        let dir = dir.display();
        return Err(Failure::refused(format!(
            "{dir} already holds a store, and the demo needs a new one. Use another --dir, \
             or run that store with `smms serve --dir {dir}`."
        )));
    }
    Ok((folder, None))
}

/// A path as a shell takes it.
fn shell_word(path: &Path) -> String {
    let text = path.display().to_string();
    if text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c)) {
        return text;
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_that_a_shell_would_split_is_quoted() {
        assert_eq!(shell_word(Path::new("/tmp/smms-1")), "/tmp/smms-1");
        assert_eq!(shell_word(Path::new("/it's $here")), r"'/it'\''s $here'");
    }
}
