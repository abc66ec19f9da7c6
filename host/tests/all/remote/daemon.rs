//! Servers that tests start, which end with the test however that ends.

use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use crate::support::{repository, skip_for_tool};

/// Generous, for a loaded machine. Nothing waits this long unless it is failing.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Starts the server, and kills it when its own input closes, as it does if the tests are killed.
const SUPERVISOR: &str =
    r#"exec 3<&0; "$@" & read -r _ <&3; kill -9 $! 2>/dev/null; wait; rm -rf $LITTER"#;

/// A program on `PATH`, or `None` with a message if the test should be skipped.
pub fn tool(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    required(
        name,
        std::env::split_paths(&path).map(|folder| folder.join(name)).find(|path| path.is_file()),
    )
}

/// A file that tests/setup/remote.sh makes, by its path in the repository.
pub fn built(name: &str) -> Option<PathBuf> {
    required(name, Some(repository().join(name)).filter(|path| path.exists()))
}

pub fn required(name: &str, found: Option<PathBuf>) -> Option<PathBuf> {
    if found.is_none() {
        skip_for_tool(name);
    }
    found
}

/// A free port, from below the range that the system gives to outgoing connections.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next = || {
        12_000
            + ((std::process::id() % 200 * 100 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 20_000)
                as u16
    };
    std::iter::repeat_with(next)
        .find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        .unwrap()
}

#[track_caller]
pub fn wait_until(what: impl Fn() -> String, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {}", what());
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub fn signal(process: &Child, name: &str) {
    let kill = format!("kill -{name} {}", process.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

/// A running server. Dropping it kills it without warning.
pub struct Daemon {
    supervisor: Child,
    log: std::fs::File,
}

impl Daemon {
    /// Runs `program` in `folder`, with `arguments` split at spaces and no variables but `PATH` and
    /// `environment`. So a worker has no AWS credentials. The paths in `LITTER` go when it ends.
    pub fn start(
        program: &Path,
        arguments: &str,
        folder: &Path,
        environment: &[(&str, &str)],
    ) -> Self {
        let log = tempfile::tempfile().unwrap();
        let mut command = Command::new("sh");
        command
            .args(["-c", SUPERVISOR, "sh"])
            .arg(program)
            .args(arguments.split_whitespace())
            .current_dir(folder);
        command.env_clear().envs(
            ["PATH", "HOME"].into_iter().filter_map(|name| Some((name, std::env::var_os(name)?))),
        );
        command.env("AWS_EC2_METADATA_DISABLED", "true").envs(environment.iter().copied());
        command
            .stdin(Stdio::piped())
            .stdout(log.try_clone().unwrap())
            .stderr(log.try_clone().unwrap());
        Self { supervisor: command.spawn().unwrap(), log }
    }

    #[track_caller]
    pub fn listening_on(self, port: u16) -> Self {
        wait_until(
            || format!("port {port}:\n{}", self.log()),
            || TcpStream::connect(("127.0.0.1", port)).is_ok(),
        );
        self
    }

    pub fn log(&self) -> String {
        let mut bytes = vec![0; self.log.metadata().unwrap().len() as usize];
        std::os::unix::fs::FileExt::read_exact_at(&self.log, &mut bytes, 0).unwrap();
        String::from_utf8_lossy(&bytes).into()
    }

    pub fn kill(&mut self) {
        // This closes the supervisor's input first.
        self.supervisor.wait().unwrap();
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
    }
}
