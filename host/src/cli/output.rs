//! What `train` and `solve` show and write while they run and when they end.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::rc::Rc;
use std::time::Instant;

use crate::console::print_line;
use crate::error::{Error, Result};
use crate::files::{PendingFile, check_writable};
use crate::interrupt::Interrupt;
use crate::report::trace::{self, Coefficient, Event};
use crate::report::{ProgressDisplay, Summary, page};
use crate::schedule::{Attempt, Observer, Progress, Scheduler};
use crate::{BackendKind, Status};

/// The coefficients that a trace keeps, for the report.
pub(super) const COEFFICIENTS_SHOWN: usize = 20;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct OutputArguments {
    /// Write the model or the solution here
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Write every iteration and task as JSON Lines
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Draw the run as one HTML page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

/// One run as the user sees it. Clones share it.
#[derive(Clone)]
pub(super) struct Watch(Rc<RefCell<Sinks>>);

struct Sinks {
    start: Instant,
    json: bool,
    display: Option<ProgressDisplay>,
    trace: Option<(PathBuf, PendingFile)>,
    trace_error: Option<Error>,
    report: Option<(PathBuf, Vec<Event>)>,
}

impl OutputArguments {
    pub fn check_apart_from(&self, input: &Path) -> Result<()> {
        let outputs = [&self.output, &self.trace, &self.report].into_iter().flatten();
        check_outputs(input, &outputs.map(PathBuf::as_path).collect::<Vec<_>>())
    }

    /// Checks that the outputs can be written and would overwrite neither `data` nor each other,
    /// then starts to watch `scheduler`.
    pub fn watch(&self, scheduler: &mut Scheduler, data: &Path, method: String) -> Result<Watch> {
        self.check_apart_from(data)?;
        let watch = Watch::new(
            self.trace.clone(),
            self.report.clone(),
            self.json,
            Some(ProgressDisplay::new()),
        )?;
        watch.record_start(name_of(data), method, scheduler.platform().kind);
        scheduler.watch(Box::new(watch.clone()), interrupt_on_signal());
        Ok(watch)
    }
}

/// The input's name as traces give it.
pub(super) fn name_of(data: &Path) -> String {
    data.file_name().unwrap_or(data.as_os_str()).to_string_lossy().into()
}

/// Fails if an output cannot be written, or is the same file as `input` or another output.
pub(super) fn check_outputs(input: &Path, outputs: &[&Path]) -> Result<()> {
    let resolve = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
    let input = resolve(if input == "-" { Path::new("/dev/stdin") } else { input });
    let mut taken = vec![input.clone()];
    for output in outputs {
        let is_device = output.metadata().is_ok_and(|metadata| !metadata.is_file());
        if !is_device && taken.contains(&resolve(output)) {
            let name = output.display();
            return Err(Error::Usage(format!(
                "{name} is named twice, and writing it would destroy the other use; choose another file"
            )));
        }
        if output.is_file() && resolve(output).as_deref().and_then(Path::parent) == input.as_deref()
        {
            return Err(Error::Usage(format!(
                "{} is in the folder of data; write it elsewhere",
                output.display()
            )));
        }
        taken.push(resolve(output));
        check_writable(output)?;
    }
    Ok(())
}

impl Watch {
    fn new(
        trace: Option<PathBuf>,
        report: Option<PathBuf>,
        json: bool,
        display: Option<ProgressDisplay>,
    ) -> Result<Self> {
        let trace =
            trace.map(|path| PendingFile::create(&path).map(|file| (path, file))).transpose()?;
        let report = report.map(|path| (path, Vec::new()));
        Ok(Self(Rc::new(RefCell::new(Sinks {
            start: Instant::now(),
            json,
            display,
            trace,
            trace_error: None,
            report,
        }))))
    }

    /// A watch that shows nothing, and only writes `trace`.
    pub fn quiet(
        trace: Option<PathBuf>,
        data: String,
        method: String,
        backend: BackendKind,
    ) -> Result<Self> {
        Self::new(trace, None, false, None)
            .inspect(|watch| watch.record_start(data, method, backend))
    }

    fn record_start(&self, data: String, method: String, backend: BackendKind) {
        self.0.borrow_mut().record(|| Event::Start {
            format_version: trace::FORMAT_VERSION,
            data,
            method,
            backend,
        });
    }

    /// Counts time from `start` rather than from when the watch began.
    pub fn since(self, start: Instant) -> Self {
        self.0.borrow_mut().start = start;
        self
    }

    /// Seconds since the watch began.
    pub fn seconds(&self) -> f64 {
        self.0.borrow().start.elapsed().as_secs_f64()
    }

    /// Writes the trace and the report.
    pub fn close(&self, summary: &Summary, coefficients: Vec<Coefficient>) -> Result<()> {
        let sinks = &mut *self.0.borrow_mut();
        sinks.display = None;
        sinks.record(|| Event::Finish { summary: Box::new(summary.clone()), coefficients });
        sinks.commit_trace()?;
        sinks.report.take().map_or(Ok(()), |(path, events)| page::write(&path, &[events]))
    }

    /// Closes the watch, prints the summary, and gives the exit status.
    pub fn finish(self, mut summary: Summary, coefficients: Vec<Coefficient>) -> Result<ExitCode> {
        summary.seconds.total = self.seconds();
        self.close(&summary, coefficients)?;
        match self.0.borrow().json {
            true => super::print(serde_json::json!(summary))?,
            false => super::print(&summary)?,
        }
        Ok(if summary.status == Status::Converged {
            ExitCode::SUCCESS
        } else {
            super::NO_OPTIMUM.into()
        })
    }
}

impl Sinks {
    fn record(&mut self, event: impl FnOnce() -> Event) {
        if self.trace.is_none() && self.report.is_none() {
            return;
        }
        let event = event();
        if let Some((path, Err(source))) =
            self.trace.as_mut().map(|(path, file)| (path, event.write_line(file)))
        {
            // The run goes on, so that its model is not lost with its trace.
            self.trace_error = Some(Error::write(path.clone(), source));
            self.trace = None;
        }
        if let Some((_, events)) = &mut self.report {
            events.push(event);
        }
    }

    fn commit_trace(&mut self) -> Result<()> {
        self.trace_error.take().map_or(Ok(()), Err)?;
        self.trace.take().map_or(Ok(()), |(_, file)| file.commit())
    }
}

/// The trace of a failed run is the one most worth reading.
impl Drop for Sinks {
    fn drop(&mut self) {
        if let Err(error) = self.commit_trace() {
            print_line(&format!("warning: {error}"));
        }
    }
}

impl Observer for Watch {
    fn attempt(&mut self, attempt: &Attempt) {
        self.0.borrow_mut().record(|| Event::Task(attempt.clone()));
    }

    fn progress(&mut self, progress: &Progress) {
        let mut sinks = self.0.borrow_mut();
        sinks.display.iter_mut().for_each(|display| display.progress(progress));
        sinks.record(|| Event::Iteration(*progress));
    }

    fn note(&mut self, text: &str) {
        let mut sinks = self.0.borrow_mut();
        sinks.display.iter_mut().for_each(|display| display.note(text));
        sinks.record(|| Event::Note { text: text.into() });
    }
}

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
