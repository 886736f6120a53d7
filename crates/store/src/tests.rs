//! One suite for both disks, then what only one of them can show.

mod backups;
mod crashes;
mod folder;
mod history;
mod samples;
mod suite;
