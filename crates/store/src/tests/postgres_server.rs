//! A PostgreSQL of a test's own, in a scratch folder, on loopback. The end-to-end tests use it too.

#![allow(dead_code, reason = "each set of tests uses a part")]

use std::{
    fs,
    net::TcpListener,
    os::unix::{
        fs::{MetadataExt, chown},
        process::CommandExt,
    },
    path::PathBuf,
    process::{Child, Command, Stdio},
    sync::atomic::{AtomicU16, Ordering},
    thread::sleep,
    time::Duration,
};

use tempfile::TempDir;

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

/// Below the ports that the system gives out, which other tests take by the thousand.
pub(crate) fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let first = 10_000 + (std::process::id() % 40) as u16 * 500;
    let mut ports = std::iter::repeat_with(|| first + NEXT.fetch_add(1, Ordering::Relaxed));
    ports.find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// Dropping it is a crash.
pub(crate) struct Postgres {
    server: Option<Child>,
    pub(crate) port: u16,
    folder: TempDir,
}

impl Postgres {
    fn empty() -> Self {
        let this = Self { server: None, port: free_port(), folder: tempfile::tempdir().unwrap() };
        this.own(this.folder.path().into());
        this
    }

    fn own(&self, path: PathBuf) {
        if fs::metadata(&path).unwrap().uid() == 0 {
            chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
        }
    }

    fn command(&self, line: &str) -> Command {
        let (mut words, owner) = (line.split(' '), fs::metadata(&self.folder).unwrap());
        let mut command = Command::new(words.next().unwrap());
        if owner.uid() == NOBODY {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.args(words).current_dir(&self.folder).env("HOME", self.folder.path());
        command
    }

    fn run(&self, line: &str) {
        let output = self.command(line).output().expect("PostgreSQL's programs are on the PATH");
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    }

    pub(crate) fn start() -> Self {
        Self::with_files(&[])
    }

    /// With more files in its data folder, such as `postgresql.auto.conf`.
    pub(crate) fn with_files(files: &[(&str, &str)]) -> Self {
        let this = Self::empty();
        this.run("initdb --no-sync --auth=trust --username=smms --encoding=UTF8 --no-locale data");
        for (name, content) in files {
            let path = this.folder.path().join("data").join(name);
            fs::write(&path, content).unwrap();
            fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(0o600))
                .unwrap();
            this.own(path);
        }
        this.serve()
    }

    /// From now on this one acknowledges no commit until the standby has it.
    pub(crate) fn synchronous_standby(&self) -> Self {
        let standby = Self::empty();
        standby.run(&format!(
            "pg_basebackup -h 127.0.0.1 -p {} -U smms -D data -R -N -c fast",
            self.port
        ));
        let standby = standby.serve();
        self.sql("ALTER SYSTEM SET synchronous_standby_names = '*'");
        self.sql("SELECT pg_reload_conf()");
        while self.sql("SELECT sync_state FROM pg_stat_replication") != "sync" {
            sleep(Duration::from_millis(50));
        }
        standby
    }

    fn serve(mut self) -> Self {
        let line = format!(
            "postgres -D data -h 127.0.0.1 -p {} -k {}",
            self.port,
            self.folder.path().display()
        );
        let log = fs::File::create(self.folder.path().join("log")).unwrap();
        self.server = Some(self.command(&line).stdout(Stdio::null()).stderr(log).spawn().unwrap());
        let ready = format!("pg_isready -q -h 127.0.0.1 -p {} -U smms -d postgres", self.port);
        while !self.command(&ready).status().unwrap().success() {
            let has_ended = self.server.as_mut().unwrap().try_wait().unwrap().is_some();
            assert!(!has_ended, "{}", fs::read_to_string(self.folder.path().join("log")).unwrap());
            sleep(Duration::from_millis(20));
        }
        self
    }

    pub(crate) fn url(&self) -> String {
        format!("postgres://smms@127.0.0.1:{}/postgres", self.port)
    }

    /// Runs what `pg_dump` wrote.
    pub(crate) fn load(&self, dump: &str) {
        fs::write(self.folder.path().join("dump.sql"), dump).unwrap();
        self.run(&format!("psql -Xq -v ON_ERROR_STOP=1 -f dump.sql {}", self.url()));
    }

    /// A line for each row, with `|` between its cells.
    pub(crate) fn sql(&self, query: &str) -> String {
        let output =
            self.command(&format!("psql -XAtq {} -c", self.url())).arg(query).output().unwrap();
        assert!(output.status.success(), "{query}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        if let Some(server) = &mut self.server {
            // Unlike a kill, this takes its other processes and its shared memory with it.
            _ = Command::new("sh").args(["-c", &format!("kill -QUIT {}", server.id())]).status();
            _ = server.wait();
        }
    }
}
