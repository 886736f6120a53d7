//! `smms nmi`: checking identifiers, and handing out NMIs.

mod allocate;
mod blocks;
mod check;
mod explanation;
mod ranges;

use crate::{exit::Outcome, global::Global, output::Output};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Explain NMIs, gas MIRNs and TNIs, with no server. Exits 1 if any is invalid
    #[command(after_help = check::EXAMPLES)]
    Check(check::Args),
    /// Hand out the next free NMIs of a network's blocks. A --reason is kept with them
    #[command(after_help = allocate::EXAMPLES)]
    Allocate(allocate::Args),
    /// List what was handed out, to whom and why, newest first
    Allocations(allocate::List),
    /// List the blocks that NMIs are handed out from, or change them
    #[command(after_help = blocks::EXAMPLES)]
    Blocks(blocks::Args),
    /// Show who held which NMIs in AEMO's list of 2017, with no server
    Ranges(ranges::Args),
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        match self {
            Self::Check(args) => args.run(out),
            Self::Allocate(args) => args.run(global, out).await,
            Self::Allocations(args) => args.run(global, out).await,
            Self::Blocks(args) => args.run(global, out).await,
            Self::Ranges(args) => args.run(out),
        }
    }
}
