//! Ctrl-C and SIGTERM.

use osn_base::{Interrupt, print_line};

/// Raised by the first Ctrl-C or SIGTERM, so that the run can keep its result and clean up.
/// A second one ends the process at once.
pub(super) fn interrupt_on_signal() -> Interrupt {
    let interrupt = Interrupt::default();
    let raised = interrupt.clone();
    std::thread::spawn(move || -> std::io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(stop_signal())?;
        print_line("stopping; press Ctrl-C again to quit at once");
        raised.raise();
        runtime.block_on(stop_signal())?;
        std::process::exit(130)
    });
    interrupt
}

#[cfg(unix)]
async fn stop_signal() -> std::io::Result<()> {
    let mut terminate = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
    tokio::select! {
        result = tokio::signal::ctrl_c() => result,
        _ = terminate.recv() => Ok(()),
    }
}

#[cfg(not(unix))]
async fn stop_signal() -> std::io::Result<()> {
    tokio::signal::ctrl_c().await
}
