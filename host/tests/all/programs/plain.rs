//! A linear program in plain form, and the checks that make a solution file its own proof.

use std::fmt::Write;

use serde_json::Value;

use super::{dot, number};

pub const INFINITY: f64 = f64::INFINITY;
const TOLERANCE: f64 = 1e-6;

/// A variable or a row.
#[derive(Debug, Clone)]
pub struct Item {
    pub name: String,
    pub lower: f64,
    pub upper: f64,
}

#[derive(Debug, Clone, Default)]
pub struct Plain {
    pub variables: Vec<Item>,
    pub rows: Vec<Item>,
    pub cost: Vec<f64>,
    pub constant: f64,
    pub maximise: bool,
    /// Row, variable and value.
    pub entries: Vec<(usize, usize, f64)>,
}

impl Plain {
    pub fn add_variable(&mut self, cost: f64, lower: f64, upper: f64) {
        self.variables.push(Item { name: format!("x{}", self.variables.len()), lower, upper });
        self.cost.push(cost);
    }

    pub fn add_row(
        &mut self,
        entries: impl IntoIterator<Item = (usize, f64)>,
        lower: f64,
        upper: f64,
    ) {
        let row = self.rows.len();
        self.entries.extend(entries.into_iter().map(|(variable, value)| (row, variable, value)));
        self.rows.push(Item { name: format!("r{row}"), lower, upper });
    }

    /// Reads the strictly fixed MPS that Netlib uses.
    pub fn from_netlib(text: &str) -> Self {
        let (mut plain, mut section, mut objective) = (Self::default(), "", String::new());
        let find = |items: &[Item], name: &str| items.iter().position(|item| item.name == name);
        for line in text.lines().filter(|line| !line.trim().is_empty() && !line.starts_with('*')) {
            if !line.starts_with(' ') {
                section = line.trim();
                continue;
            }
            let line = format!("{line:61}");
            let [kind, name, first, first_value, second, second_value] =
                [1..3, 4..12, 14..22, 24..36, 39..47, 49..61].map(|at| line[at].trim());
            let item = |lower, upper| Item { name: name.into(), lower, upper };
            match (section, kind) {
                ("ROWS", "N") if objective.is_empty() => objective = name.into(),
                ("ROWS", "E") => plain.rows.push(item(0.0, 0.0)),
                ("ROWS", "L") => plain.rows.push(item(-INFINITY, 0.0)),
                ("ROWS", "G") => plain.rows.push(item(0.0, INFINITY)),
                ("COLUMNS", _) if plain.variables.last().is_none_or(|last| last.name != name) => {
                    plain.variables.push(item(0.0, INFINITY));
                    plain.cost.push(0.0);
                }
                _ => {}
            }
            if section == "BOUNDS" {
                let index = find(&plain.variables, first).unwrap();
                let (variable, value) =
                    (&mut plain.variables[index], first_value.parse().unwrap_or(0.0));
                (variable.lower, variable.upper) = match kind {
                    "UP" => (variable.lower, value),
                    "LO" => (value, variable.upper),
                    "FX" => (value, value),
                    "FR" => (-INFINITY, INFINITY),
                    _ => panic!("{line}"),
                };
                continue;
            }
            for (row, value) in [(first, first_value), (second, second_value)]
                .into_iter()
                .filter(|(row, _)| !row.is_empty())
            {
                plain.set(
                    section,
                    (row != objective).then(|| find(&plain.rows, row).unwrap()),
                    value.parse().unwrap(),
                );
            }
        }
        plain
    }

    fn set(&mut self, section: &str, row: Option<usize>, value: f64) {
        let variable = self.variables.len() - 1;
        match (section, row.map(|row| &mut self.rows[row])) {
            ("COLUMNS", None) => self.cost[variable] = value,
            ("COLUMNS", _) => self.entries.push((row.unwrap(), variable, value)),
            ("RHS", None) => self.constant = -value,
            ("RHS", Some(row)) => (row.lower, row.upper) = (row.lower + value, row.upper + value),
            ("RANGES", Some(row)) if row.upper == INFINITY => row.upper = row.lower + value.abs(),
            ("RANGES", Some(row)) if row.lower == -INFINITY => row.lower = row.upper - value.abs(),
            _ => panic!("{section} {row:?}"),
        }
    }

    /// As free MPS.
    pub fn mps(&self) -> String {
        let finite = |bound: f64| bound.clamp(-1e30, 1e30);
        let [mut rows, mut sides, mut ranges, mut bounds]: [String; 4] = Default::default();
        for Item { name, lower, upper } in &self.rows {
            let (kind, side) = if lower.is_finite() {
                (if lower == upper { "E" } else { "G" }, *lower)
            } else {
                ("L", finite(*upper))
            };
            writeln!(rows, " {kind} {name}").unwrap();
            writeln!(sides, " rhs {name} {side:e}").unwrap();
            if kind == "G" && upper.is_finite() {
                writeln!(ranges, " range {name} {:e}", upper - lower).unwrap();
            }
        }
        let mut columns = Vec::new();
        for (Item { name, lower, upper }, cost) in self.variables.iter().zip(&self.cost) {
            columns.push(format!(" {name} cost {cost:e}\n"));
            writeln!(
                bounds,
                " LO bound {name} {:e}\n UP bound {name} {:e}",
                finite(*lower),
                finite(*upper)
            )
            .unwrap();
        }
        for &(row, variable, value) in &self.entries {
            writeln!(
                columns[variable],
                " {} {} {value:e}",
                self.variables[variable].name, self.rows[row].name
            )
            .unwrap();
        }
        let (sense, columns, side) =
            (if self.maximise { "MAX" } else { "MIN" }, columns.concat(), -self.constant);
        format!(
            "NAME\nOBJSENSE {sense}\nROWS\n N cost\n{rows}COLUMNS\n{columns}RHS\n rhs cost {side}\n{sides}RANGES\n{ranges}BOUNDS\n{bounds}ENDATA\n"
        )
    }

    fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.rows.len()];
        self.entries.iter().for_each(|&(row, variable, value)| product[row] += value * x[variable]);
        product
    }

    fn transposed_times(&self, y: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.variables.len()];
        self.entries.iter().for_each(|&(row, variable, value)| product[variable] += value * y[row]);
        product
    }

    /// Asserts that the solution proves its status.
    pub fn check(&self, solution: &Value) {
        match solution["status"].as_str().unwrap() {
            "converged" => self.check_optimum(solution),
            "infeasible" => self.check_farkas(&solution["certificate"]),
            "unbounded" => self.check_ray(solution),
            status => panic!("{status} proves nothing: {}", solution["residuals"]),
        }
    }

    fn sign(&self) -> f64 {
        if self.maximise { -1.0 } else { 1.0 }
    }

    fn check_feasible(&self, x: &[f64]) {
        for (variable, value) in self.variables.iter().zip(x) {
            assert!((variable.lower..=variable.upper).contains(value), "{variable:?} is {value}");
        }
        for (row, value) in self.rows.iter().zip(self.times(x)) {
            let slack = TOLERANCE * (1.0 + value.abs());
            assert!(row.lower - slack <= value && value <= row.upper + slack, "{row:?} is {value}");
        }
    }

    /// Feasible primal and dual points with one objective.
    fn check_optimum(&self, solution: &Value) {
        let (x, y) =
            (values(&self.variables, &solution["primal"]), values(&self.rows, &solution["dual"]));
        self.check_feasible(&x);
        let objective = dot(&self.cost, &x) + self.constant;
        let reduced: Vec<f64> = self
            .cost
            .iter()
            .zip(self.transposed_times(&y))
            .map(|(cost, carried)| cost - carried)
            .collect();
        let sizes: Vec<f64> = self.cost.iter().map(|cost| 1.0 + cost.abs()).collect();
        let bound = leaning(&self.rows, &y, self.sign(), |_| 1.0)
            + leaning(&self.variables, &reduced, self.sign(), |index| sizes[index]);
        assert_near(&[number(&solution["objective"]), bound + self.constant], &[objective; 2]);
        assert_near(&values(&self.variables, &solution["reduced_costs"]), &reduced);
        assert_near(&values(&self.rows, &solution["activities"]), &self.times(&x));
    }

    /// The constraints, times the multipliers, add up to `0 >= 1`.
    fn check_farkas(&self, certificate: &Value) {
        assert_eq!(certificate["kind"], "farkas");
        let (y, d) = (
            values(&self.rows, &certificate["rows"]),
            values(&self.variables, &certificate["variables"]),
        );
        let sum: Vec<f64> =
            self.transposed_times(&y).iter().zip(&d).map(|(carried, d)| carried + d).collect();
        assert_near(&sum, &vec![0.0; sum.len()]);
        assert_near(
            &[leaning(&self.rows, &y, 1.0, |_| 0.0) + leaning(&self.variables, &d, 1.0, |_| 0.0)],
            &[1.0],
        );
    }

    /// A feasible point, and a direction that improves the objective and meets no bound.
    fn check_ray(&self, solution: &Value) {
        self.check_feasible(&values(&self.variables, &solution["primal"]));
        let ray = values(&self.variables, &solution["certificate"]["variables"]);
        assert_near(&[dot(&self.cost, &ray)], &[-self.sign()]);
        for (item, change) in
            self.variables.iter().chain(&self.rows).zip(ray.iter().copied().chain(self.times(&ray)))
        {
            let limit = if change > 0.0 { item.upper } else { item.lower };
            assert!(
                limit.is_infinite() || change.abs() <= TOLERANCE,
                "the ray moves {item:?} by {change}"
            );
        }
    }
}

fn values(items: &[Item], named: &Value) -> Vec<f64> {
    assert_eq!(named.as_object().unwrap().len(), items.len());
    items.iter().map(|item| number(&named[&item.name])).collect()
}

/// The sum of each multiplier times the bound that its sign picks. Where there is no such bound, it
/// must be negligible beside `size`.
fn leaning(items: &[Item], multipliers: &[f64], sign: f64, size: impl Fn(usize) -> f64) -> f64 {
    let terms = items.iter().zip(multipliers).enumerate().map(|(index, (item, &multiplier))| {
        let bound = if sign * multiplier > 0.0 { item.lower } else { item.upper };
        assert!(
            bound.is_finite() || multiplier.abs() <= TOLERANCE * size(index),
            "{item:?} has the multiplier {multiplier}"
        );
        if bound.is_finite() { multiplier * bound } else { 0.0 }
    });
    terms.sum()
}

#[track_caller]
fn assert_near(actual: &[f64], expected: &[f64]) {
    for (actual, expected) in actual.iter().zip(expected) {
        assert!(
            (actual - expected).abs() <= TOLERANCE * (1.0 + expected.abs()),
            "{actual} is not near {expected}"
        );
    }
}
