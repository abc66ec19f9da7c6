//! What a Hessian says of each coefficient alone, when its intercept is free to follow it.

/// The basis starts each coordinate with a curvature of one that is all its own. Where less than
/// this is left, or is its own rather than the intercept's, half of f64's digits are gone.
const LOST_CURVATURE: f64 = 1e-8;

#[derive(Debug, Clone, Default)]
pub struct Diagonal {
    coefficients: Vec<f64>,
    /// Each coefficient's entry with its class's intercept. Unused without intercepts.
    with_intercept: Vec<f64>,
    intercepts: Vec<f64>,
}

/// A move of one coefficient, along which its intercept stays at its best.
#[derive(Debug, Clone, Copy)]
pub struct Axis {
    pub curvature: f64,
    /// The intercept's coordinate, and how far it falls for each unit that the coefficient rises.
    pub intercept: Option<(usize, f64)>,
}

impl Diagonal {
    /// `whole` has the intercepts' entries after those of the `count` coefficients.
    pub fn new(mut whole: Vec<f64>, count: usize, with_intercept: Vec<f64>) -> Self {
        let intercepts = whole.split_off(count);
        Self { coefficients: whole, with_intercept, intercepts }
    }

    /// One for each coefficient.
    pub fn axes(&self) -> impl Iterator<Item = Axis> {
        let count = self.coefficients.len();
        let mut masses = self.intercepts.iter().enumerate().cycle();
        self.coefficients.iter().enumerate().map(move |(at, &whole)| match masses.next() {
            Some((class, &mass)) if mass > 0.0 => {
                let fall = self.with_intercept[at] / mass;
                let curvature = whole - fall * self.with_intercept[at];
                Axis { curvature, intercept: Some((count + class, fall)) }
            }
            _ => Axis { curvature: whole, intercept: None },
        })
    }

    /// Whether the basis still centres and scales the rows that have curvature. It does not once a
    /// far outlier, which had set a column's mean and spread, has lost its own.
    pub fn suits_basis(&self) -> bool {
        self.axes()
            .zip(&self.coefficients)
            .all(|(axis, &whole)| whole == 0.0 || axis.curvature >= LOST_CURVATURE * whole.max(1.0))
    }
}
