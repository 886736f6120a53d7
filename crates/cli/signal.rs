//! The signals that stop a long-running command.

/// Catches Ctrl-C and SIGTERM from this call on, and returns once either has come.
#[cfg(unix)]
pub(crate) fn stop() -> impl Future<Output = ()> + Send + 'static {
    use tokio::signal::unix::{SignalKind, signal};
    let signals = signal(SignalKind::interrupt()).ok().zip(signal(SignalKind::terminate()).ok());
    async move {
        // Without handlers, a signal ends the process as a kill would, which loses nothing.
        let Some((mut interrupt, mut terminate)) = signals else {
            return std::future::pending().await;
        };
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}

#[cfg(not(unix))]
pub(crate) async fn stop() {
    if tokio::signal::ctrl_c().await.is_err() {
        std::future::pending().await
    }
}

/// Catches SIGQUIT and SIGHUP from this call on. Under `nohup`, SIGHUP stays ignored.
#[cfg(unix)]
pub(crate) fn on_quit_and_hang_up(
    quit: impl Fn() + Send + 'static,
    hang_up: impl Fn() + Send + 'static,
) {
    use tokio::signal::unix::{SignalKind, signal};
    fn on(kind: SignalKind, act: impl Fn() + Send + 'static) {
        let Ok(mut signals) = signal(kind) else { return };
        tokio::spawn(async move {
            while signals.recv().await.is_some() {
                act();
            }
        });
    }
    on(SignalKind::quit(), quit);
    // Only Linux tells which signals are ignored. SIGHUP is the lowest bit.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|it| it.strip_prefix("SigIgn:"));
    if ignored.and_then(|it| u128::from_str_radix(it.trim(), 16).ok()).is_none_or(|it| it & 1 == 0)
    {
        on(SignalKind::hangup(), hang_up);
    }
}

#[cfg(not(unix))]
pub(crate) fn on_quit_and_hang_up(_: impl Fn(), _: impl Fn()) {}
