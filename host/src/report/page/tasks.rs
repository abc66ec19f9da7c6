//! A run's tasks: when each ran, and how their times are spread.
//!
//! All bars of one kind are one path, and bars that fall on the same pixels are drawn once. So
//! the page's size follows its area, not the number of tasks.

use std::collections::{BTreeMap, BTreeSet};

use osn_engine::schedule::{Attempt, Launch, Outcome};

use super::Run;
use super::chart::{Axis, Chart, HALF_WIDTH};
use super::markup::{Html, count, duration, html, pixels};
use crate::BackendKind;

/// An attempt is a straggler when it takes this many times its round's median.
const STRAGGLER_FACTOR: f64 = 1.5;

/// Marked bars are at least this large, so that one among thousands still shows.
const LEAST_MARK_PIXELS: f64 = 2.0;

/// With more rounds than this, they are too narrow to point at.
const MOST_ROUND_TIPS: usize = 300;

const BINS: usize = 40;

/// In drawing order, so that the rarer kinds lie on top.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Ordinary,
    Throttled,
    Straggler,
    Dropped,
    Failed,
    Retry,
    Backup,
}

impl Kind {
    fn of(attempt: &Attempt, straggler_seconds: f64) -> Self {
        match (attempt.launch, attempt.outcome) {
            (_, Outcome::Failed) => Self::Failed,
            (_, Outcome::Throttled) => Self::Throttled,
            (Launch::Backup, _) => Self::Backup,
            (Launch::Retry, _) => Self::Retry,
            (_, Outcome::Dropped) => Self::Dropped,
            (_, Outcome::Overtaken) => Self::Straggler,
            _ if seconds(attempt) > straggler_seconds => Self::Straggler,
            _ => Self::Ordinary,
        }
    }

    /// Its CSS class, and its name in the legend.
    fn name(self) -> &'static str {
        match self {
            Self::Ordinary => "ordinary",
            Self::Throttled => "throttled",
            Self::Straggler => "straggler",
            Self::Dropped => "dropped",
            Self::Failed => "failed",
            Self::Retry => "retry",
            Self::Backup => "backup",
        }
    }
}

fn seconds(attempt: &Attempt) -> f64 {
    attempt.end - attempt.start
}

/// The times of the attempts that answered, in ascending order.
fn answered_seconds(attempts: &[&Attempt]) -> Vec<f64> {
    let answered = attempts.iter().filter(|attempt| attempt.outcome == Outcome::Used);
    let mut times: Vec<f64> =
        answered.map(|attempt| seconds(attempt)).filter(|time| time.is_finite()).collect();
    times.sort_by(f64::total_cmp);
    times
}

/// Each task's lane in its round, as its top and its height in pixels. Tasks lie in the order in
/// which they ended, and marked ones get extra room while that leaves half to the rest.
fn lanes(chart: &Chart, attempts: &[&Attempt], kinds: &[Kind]) -> BTreeMap<usize, (f64, f64)> {
    let mut tasks: BTreeMap<usize, (f64, bool)> = BTreeMap::new();
    for (attempt, kind) in attempts.iter().zip(kinds) {
        let (end, is_marked) = tasks.entry(attempt.task).or_insert((attempt.end, false));
        (*end, *is_marked) = (end.max(attempt.end), *is_marked || *kind != Kind::Ordinary);
    }
    let (room, all) = (chart.y(0.0) - chart.y(1.0), tasks.len() as f64);
    let marked = tasks.values().filter(|(_, is_marked)| *is_marked).count() as f64;
    let marked_pixels = (room / 2.0 / marked).min(2.0 * LEAST_MARK_PIXELS).max(room / all);
    let plain_pixels = (room - marked * marked_pixels) / (all - marked).max(1.0);
    let mut order: Vec<_> = tasks.into_iter().collect();
    order.sort_by(|(_, (left, _)), (_, (right, _))| left.total_cmp(right));
    let mut top = chart.y(0.0);
    let lane = |(task, (_, is_marked))| {
        let height = if is_marked { marked_pixels } else { plain_pixels };
        top -= height;
        (task, (top, height))
    };
    order.into_iter().map(lane).collect()
}

/// The bars of one kind.
#[derive(Default)]
struct Bars {
    attempts: usize,
    /// Top, height, left and right, in whole pixels.
    boxes: BTreeSet<[i32; 4]>,
}

impl Bars {
    fn add(&mut self, kind: Kind, (left, right): (f64, f64), (top, lane): (f64, f64)) {
        let least = if kind == Kind::Ordinary { 1.0 } else { LEAST_MARK_PIXELS };
        // Lanes are parted by a line only where there is room to tell them apart.
        let gap = if lane > 3.0 && right - left > 8.0 { 1.0 } else { 0.0 };
        let bottom = (top + lane).round() - gap;
        // A backup shares its lane with the attempt that it doubles.
        let top = if kind == Kind::Backup { (top + bottom) / 2.0 } else { top }.round();
        let bar =
            [top, (bottom - top).max(least), left.round(), right.round().max(left.round() + least)];
        self.attempts += 1;
        self.boxes.insert(bar.map(|pixels| pixels as i32));
    }

    /// One outline, in which boxes that touch in a row are joined.
    fn outline(&self) -> String {
        let mut boxes: Vec<[i32; 4]> = self.boxes.iter().copied().collect();
        boxes.dedup_by(|next, joined| {
            let touches = next[..2] == joined[..2] && next[2] <= joined[3];
            joined[3] = if touches { joined[3].max(next[3]) } else { joined[3] };
            touches
        });
        boxes
            .iter()
            .map(|[top, height, left, right]| format!("M{left} {top}H{right}v{height}H{left}z"))
            .collect()
    }
}

pub(super) fn timeline(run: &Run<'_>) -> Html {
    let Some(end) = run.attempts.iter().map(|attempt| attempt.end).reduce(f64::max) else {
        return html!("<p>The run launched no task.</p>");
    };
    let clock = if run.backend == BackendKind::Simulated { "simulated seconds" } else { "seconds" };
    let chart = Chart {
        width: 2.0 * HALF_WIDTH + 24.0,
        height: 280.0,
        x: Axis::linear(clock, end, 0.0),
        y: Axis::unmarked("tasks, last to end at the top"),
    };
    let mut rounds: BTreeMap<u64, Vec<&Attempt>> = BTreeMap::new();
    run.attempts.iter().for_each(|attempt| rounds.entry(attempt.round).or_default().push(attempt));
    let (mut bars, mut tips) = (BTreeMap::<Kind, Bars>::new(), Vec::new());
    for (round, attempts) in &rounds {
        let times = answered_seconds(attempts);
        // On one machine a slow task has only waited for a core.
        let median = times.get(times.len() / 2).filter(|_| run.backend != BackendKind::Local);
        let straggler_seconds = median.map_or(f64::INFINITY, |median| STRAGGLER_FACTOR * median);
        let kinds: Vec<Kind> =
            attempts.iter().map(|attempt| Kind::of(attempt, straggler_seconds)).collect();
        let lanes = lanes(&chart, attempts, &kinds);
        for (attempt, kind) in attempts.iter().zip(kinds) {
            bars.entry(kind).or_default().add(
                kind,
                (chart.x(attempt.start), chart.x(attempt.end)),
                lanes[&attempt.task],
            );
        }
        tips.extend(
            (rounds.len() <= MOST_ROUND_TIPS)
                .then(|| round_tip(&chart, *round, attempts, lanes.len())),
        );
    }
    let paths = bars.iter().map(|(kind, bars)| {
        html!(r#"<path class="bars {}" d="{}"/>"#, kind.name(), bars.outline())
    });
    let legend = bars.iter().map(|(kind, bars)| {
        html!(
            r#"<span class="item"><span class="swatch {0}"></span>{0} ({1})</span> "#,
            kind.name(),
            count(bars.attempts)
        )
    });
    let remark =
        (bars.len() > 1).then(|| html!("Among many tasks, the marked ones are drawn thicker."));
    let heading = format!(
        "Timeline of {} attempts in {} rounds",
        count(run.attempts.len()),
        count(rounds.len())
    );
    chart.figure(&heading, paths.chain(tips).collect(), legend.chain(remark).collect())
}

/// An unseen box over a round, which names it when pointed at.
fn round_tip(chart: &Chart, round: u64, attempts: &[&Attempt], tasks: usize) -> Html {
    let start = attempts.iter().map(|attempt| attempt.start).fold(f64::MAX, f64::min);
    let end = attempts.iter().map(|attempt| attempt.end).fold(start, f64::max);
    let tip = format!(
        "round {round}, {}: {} tasks in {}",
        attempts[0].label,
        count(tasks),
        duration(end - start)
    );
    let (width, height) = (pixels(chart.x(end) - chart.x(start)), chart.y(0.0) - chart.y(1.0));
    html!(
        r#"<rect class="round" x="{}" y="{}" width="{}" height="{}"><title>{}</title></rect>"#,
        chart.x(start),
        chart.y(1.0),
        width,
        height,
        tip
    )
}

/// A histogram with both axes logarithmic, so that a tail of single tasks shows beside thousands.
pub(super) fn spread(run: &Run<'_>) -> Html {
    let mut times = answered_seconds(&run.attempts);
    times.retain(|&time| time > 0.0);
    let (Some(&shortest), Some(&longest)) = (times.first(), times.last()) else {
        return Html::default();
    };
    let (low, high) = (shortest / 1.2, (1.2 * longest).max(3.0 * shortest));
    let edge = |bin: usize| low * (high / low).powf(bin as f64 / BINS as f64);
    let below = |bin| times.partition_point(|&time| time < edge(bin));
    let counts: Vec<usize> =
        (0..BINS).map(|bin| below(bin + 1).saturating_sub(below(bin))).collect();
    let tallest = counts.iter().copied().max().unwrap_or(1) as f64;
    let chart = Chart {
        width: HALF_WIDTH,
        height: 250.0,
        x: Axis::logarithmic("seconds (log scale)", low, high),
        y: Axis::logarithmic("tasks (log scale)", 0.6, 1.3 * tallest),
    };
    let bars = counts.iter().enumerate().filter(|(_, tasks)| **tasks > 0).map(|(bin, &tasks)| {
        let (left, top) = (chart.x(edge(bin)), chart.y(tasks as f64));
        let (width, height) = (pixels(chart.x(edge(bin + 1)) - left - 1.0).max(1.0), pixels(chart.y(0.0) - top));
        let tip = format!("{} from {} to {}", count(tasks), duration(edge(bin)), duration(edge(bin + 1)));
        html!(r#"<rect class="bars ordinary" x="{}" y="{}" width="{}" height="{}"><title>{}</title></rect>"#, left, top, width, height, tip)
    });
    let percentile = |percent: usize| duration(times[(times.len() - 1) * percent / 100]);
    let caption = html!(
        "Of the {} that answered: median {}, 99th percentile {}, longest {}.",
        count(times.len()),
        percentile(50),
        percentile(99),
        percentile(100)
    );
    chart.figure("Spread of task times", bars.collect(), caption)
}
