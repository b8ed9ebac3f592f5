//! Points, edges and bounding boxes, in one form for the plane and the sphere.
//!
//! A point has three coordinates: `(x, y, 1)` in the plane, and a unit vector on the sphere. In
//! both, an edge is cut out by the plane through its ends and the origin, so the same tests serve.

use crate::search::schema::Coordinates;

pub type Point = [f64; 3];
pub type Edge = (Point, Point);

/// Rounding moves a point of the sphere by less than this, in radians: some tens of nanometres on
/// the Earth. Without it, a point could not lie on a meridian's edge.
const TOLERANCE: f64 = 4e-15;

pub fn minus(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

pub fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

fn taxicab_length(a: Point) -> f64 {
    a[0].abs() + a[1].abs() + a[2].abs()
}

impl Coordinates {
    pub(super) fn point(self, [x, y]: [f64; 2]) -> Point {
        if self == Self::Flat {
            return [x, y, 1.0];
        }
        let (longitude, latitude) = ((x % 360.0).to_radians(), (y % 360.0).to_radians());
        let ((sin, cos), (height, radius)) = (longitude.sin_cos(), latitude.sin_cos());
        [radius * cos, radius * sin, height]
    }

    pub(super) fn is_same(self, a: Point, b: Point) -> bool {
        match self {
            Self::Flat => a == b,
            Self::Spherical => taxicab_length(minus(a, b)) <= TOLERANCE,
        }
    }

    /// 1 if `point` is to the left of the edge's line, -1 if to the right, and 0 if on it.
    pub(super) fn side(self, (a, b): Edge, point: Point) -> i8 {
        let (turn, error) = match self {
            Self::Flat => {
                let flat = |[x, y, _]: Point| robust::Coord { x, y };
                (robust::orient2d(flat(a), flat(b), flat(point)), 0.0)
            }
            Self::Spherical => {
                let (along, across) = (minus(b, a), minus(point, a));
                let error = TOLERANCE * (taxicab_length(along) + taxicab_length(across));
                (dot(cross(along, across), a), error)
            }
        };
        i8::from(turn > error) - i8::from(turn < -error)
    }

    pub(super) fn is_on(self, (a, b): Edge, point: Point) -> bool {
        let is_between = dot(minus(a, point), minus(b, point)) < 0.0;
        (is_between && self.side((a, b), point) == 0)
            || self.is_same(a, point)
            || self.is_same(b, point)
    }

    /// Whether the edges from `start` to `a` and to `b` set off in the same direction.
    pub(super) fn is_same_way(self, start: Point, a: Point, b: Point) -> bool {
        self.is_on((start, a), b) || self.is_on((start, b), a)
    }

    /// Whether the edges cross at a point that is an end of neither.
    pub(super) fn do_cross(self, one: Edge, other: Edge) -> bool {
        let side = self.side(one, other.0);
        side != 0
            && self.side(one, other.1) == -side
            && self.side(other, one.0) == -side
            && self.side(other, one.1) == side
    }

    pub(super) fn bounds(self, (a, b): Edge) -> Bounds {
        let mut bounds = Bounds::EMPTY.with(a).with(b);
        match self {
            // The R-tree goes by volumes, so a flat box needs some thickness.
            Self::Flat => bounds.low[2] = 0.0,
            Self::Spherical => {
                // An arc bulges from its chord by no more than this.
                let margin = dot(minus(a, b), minus(a, b)) / 4.0 + 4.0 * TOLERANCE;
                bounds.low = bounds.low.map(|it| it - margin);
                bounds.high = bounds.high.map(|it| it + margin);
            }
        }
        bounds
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub low: Point,
    pub high: Point,
}

impl Bounds {
    pub const EMPTY: Self = Self { low: [f64::INFINITY; 3], high: [f64::NEG_INFINITY; 3] };

    pub fn with(self, point: Point) -> Self {
        self.union(Self { low: point, high: point })
    }

    pub fn union(self, other: Self) -> Self {
        Self {
            low: std::array::from_fn(|axis| self.low[axis].min(other.low[axis])),
            high: std::array::from_fn(|axis| self.high[axis].max(other.high[axis])),
        }
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        (0..3).all(|axis| self.low[axis] <= other.high[axis] && other.low[axis] <= self.high[axis])
    }
}
