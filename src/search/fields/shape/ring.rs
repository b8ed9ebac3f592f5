//! A closed line that does not touch itself, and how points and other rings lie to it.

use std::f64::consts::TAU;

use super::space::{Bounds, Edge, Point, cross, dot, minus};
use super::{Budget, invalid};
use crate::resp::Outcome;
use crate::search::schema::Coordinates;

const EDGES_PER_LEAF: usize = 8;

/// Its inside is to the left of its edges.
#[derive(Clone, Debug)]
pub struct Ring {
    space: Coordinates,
    vertices: Box<[Point]>,
    /// A binary tree in heap order, from index 1. Each leaf bounds a run of edges.
    boxes: Box<[Bounds]>,
    /// On the sphere, the height of a pole that is outside: 1 or -1. In the plane, 1.
    outer_pole: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location {
    Inside,
    Boundary,
    Outside,
}

/// Where one ring's line runs, as seen from another ring.
#[derive(Default)]
pub struct Course {
    pub goes_inside: bool,
    pub goes_outside: bool,
    /// The number of vertices at which the lines touch. It is not counted to the end if they cross.
    pub contacts: usize,
}

impl Course {
    pub fn meets_boundary(&self) -> bool {
        self.contacts > 0 || (self.goes_inside && self.goes_outside)
    }
}

impl Ring {
    /// The points may run either way, and need not repeat the first at the end.
    pub fn new(space: Coordinates, points: &[[f64; 2]], budget: &mut Budget) -> Outcome<Self> {
        let mut vertices: Vec<_> = points.iter().map(|&point| space.point(point)).collect();
        vertices.dedup_by(|a, b| space.is_same(*a, *b));
        while vertices.len() > 1 && space.is_same(vertices[0], vertices[vertices.len() - 1]) {
            vertices.pop();
        }
        if vertices.len() < 3 {
            return Err(invalid("too few points"));
        }
        let mut ring =
            Self { space, vertices: vertices.into(), boxes: Box::default(), outer_pole: 1.0 };
        let is_clockwise = match space {
            Coordinates::Flat => ring.turn_at_leftmost_vertex() < 0,
            Coordinates::Spherical => ring.choose_outer_pole()? < 0.0,
        };
        if is_clockwise {
            ring.vertices.reverse();
        }
        ring.build_boxes();
        ring.check_is_simple(budget)?;
        Ok(ring)
    }

    pub fn first_vertex(&self) -> Point {
        self.vertices[0]
    }

    /// The bounds of the line. On the sphere, the inside may bulge out of them.
    pub fn line_bounds(&self) -> Bounds {
        self.boxes[1]
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.vertices) + size_of_val(&*self.boxes)
    }

    fn edge(&self, index: usize) -> Edge {
        (self.vertices[index], *self.vertices.get(index + 1).unwrap_or(&self.vertices[0]))
    }

    fn edges(&self) -> impl Iterator<Item = Edge> {
        (0..self.vertices.len()).map(|index| self.edge(index))
    }

    fn vertex_before(&self, index: usize) -> Point {
        self.vertices[index.checked_sub(1).unwrap_or(self.vertices.len() - 1)]
    }

    fn turn_at_leftmost_vertex(&self) -> i8 {
        let is_further_left = |a: usize, b: usize| self.vertices[a] < self.vertices[b];
        let index = (1..self.vertices.len())
            .fold(0, |best, index| if is_further_left(index, best) { index } else { best });
        self.space.side(self.edge(index), self.vertex_before(index))
    }

    /// The inside is the side with neither pole, or else the smaller side. Returns its area, which
    /// is negative if the ring runs clockwise.
    fn choose_outer_pole(&mut self) -> Outcome<f64> {
        if self.edges().any(|(a, b)| dot(a, b) < 1e-12 - 1.0) {
            return Err(invalid("an edge between opposite points of the sphere"));
        }
        let far = -self.vertices[0][2].signum();
        let is_free = |pole| !self.edges().any(|edge| self.space.is_on(edge, [0.0, 0.0, pole]));
        let mut choices = [far, -far]
            .into_iter()
            .filter(|&pole| is_free(pole))
            .map(|pole| (pole, self.area_without(pole)));
        let mut choice = choices.next().ok_or_else(|| invalid("a ring through both poles"))?;
        if choice.1.abs() > TAU {
            choice = choices.next().unwrap_or(choice);
        }
        drop(choices);
        self.outer_pole = choice.0;
        Ok(choice.1)
    }

    /// The signed area of the side that lacks a pole, as a fan of triangles from the other pole.
    fn area_without(&self, pole: f64) -> f64 {
        let apex = [0.0, 0.0, -pole];
        let triangle = |(a, b): Edge| {
            let volume = dot(apex, cross(a, minus(b, a)));
            2.0 * volume.atan2(1.0 + dot(apex, a) + dot(a, b) + dot(b, apex))
        };
        self.edges().map(triangle).sum()
    }

    fn build_boxes(&mut self) {
        let leaves = self.vertices.len().div_ceil(EDGES_PER_LEAF).next_power_of_two();
        let mut boxes = vec![Bounds::EMPTY; 2 * leaves];
        for (index, edge) in self.edges().enumerate() {
            let leaf = &mut boxes[leaves + index / EDGES_PER_LEAF];
            *leaf = leaf.union(self.space.bounds(edge));
        }
        for node in (1..leaves).rev() {
            boxes[node] = boxes[2 * node].union(boxes[2 * node + 1]);
        }
        self.boxes = boxes.into();
    }

    /// Visits the edges of the leaves that `enters` leads to, until `visit` returns true. Returns
    /// whether it did.
    fn any_edge(
        &self,
        budget: &mut Budget,
        enters: impl Fn(&Bounds) -> bool,
        mut visit: impl FnMut(usize, Edge) -> bool,
    ) -> Outcome<bool> {
        let leaves = self.boxes.len() / 2;
        let mut node = 1;
        loop {
            budget.spend(1)?;
            if enters(&self.boxes[node]) {
                if node < leaves {
                    node *= 2;
                    continue;
                }
                budget.spend(EDGES_PER_LEAF)?;
                let start = (node - leaves) * EDGES_PER_LEAF;
                let end = self.vertices.len().min(start + EDGES_PER_LEAF);
                if (start..end).any(|index| visit(index, self.edge(index))) {
                    return Ok(true);
                }
            }
            // Up past the right children, and on to the next sibling.
            node >>= node.trailing_ones();
            if node == 0 {
                return Ok(false);
            }
            node += 1;
        }
    }

    fn check_is_simple(&self, budget: &mut Budget) -> Outcome {
        let space = self.space;
        for (index, (a, b)) in self.edges().enumerate() {
            if space.is_same_way(a, b, self.vertex_before(index)) {
                return Err(invalid("spikes"));
            }
        }
        for (index, edge) in self.edges().enumerate() {
            let bounds = space.bounds(edge);
            let next = (index + 1) % self.vertices.len();
            let meets = |other_index, other: Edge| {
                (other_index != index && other_index != next)
                    && (space.is_on(edge, other.0)
                        || (other_index > index && space.do_cross(edge, other)))
            };
            if self.any_edge(budget, |it| it.overlaps(&bounds), meets)? {
                return Err(invalid("invalid self-intersections"));
            }
        }
        Ok(())
    }

    /// Counts the edges that cross the line from the point to the outer pole, or straight up.
    pub fn locate(&self, point: Point, budget: &mut Budget) -> Outcome<Location> {
        let space = self.space;
        // The normal of the plane that holds that line, pointing to the line's right.
        let normal = match space {
            Coordinates::Flat => [1.0, 0.0, 0.0],
            Coordinates::Spherical => cross([0.0, 0.0, self.outer_pole], point),
        };
        let offset = |other: Point| dot(normal, minus(other, point));
        let is_right = |other: Point| offset(other) > 0.0;
        // Whether an edge that cuts the plane does so on the line.
        let is_ahead = |edge @ (a, b): Edge| {
            if space == Coordinates::Flat {
                return space.side(edge, point) == if is_right(b) { -1 } else { 1 };
            }
            let share = offset(a) / (offset(a) - offset(b));
            let cut = std::array::from_fn(|axis| a[axis] + share * (b[axis] - a[axis]));
            let is_same_meridian = cut[0] * point[0] + cut[1] * point[1] > 0.0;
            is_same_meridian && dot(cross(point, minus(cut, point)), normal) < 0.0
        };
        let near_point = space.bounds((point, point));
        let enters = |bounds: &Bounds| {
            let corner = |sign: f64| {
                let pick = |axis| if normal[axis] * sign > 0.0 { bounds.high } else { bounds.low };
                std::array::from_fn(|axis| pick(axis)[axis])
            };
            (is_right(corner(1.0)) && !is_right(corner(-1.0))) || bounds.overlaps(&near_point)
        };
        let mut is_inside = false;
        let is_on_boundary = self.any_edge(budget, enters, |_, edge @ (a, b)| {
            is_inside ^= is_right(a) != is_right(b) && is_ahead(edge);
            space.is_on(edge, point)
        })?;
        Ok(match (is_on_boundary, is_inside) {
            (true, _) => Location::Boundary,
            (false, true) => Location::Inside,
            (false, false) => Location::Outside,
        })
    }

    /// Follows this ring's line. It can change sides only where it meets the other's, so it is
    /// enough to see which way it leaves each such place.
    pub fn course(&self, other: &Self, budget: &mut Budget) -> Outcome<Course> {
        let space = self.space;
        let mut course = Course::default();
        let mut visit = |edge @ (a, b): Edge, index: usize, other_edge @ (c, d): Edge| {
            // An edge's end counts as the start of the next.
            let at_vertex = space.is_on(edge, c) && !space.is_same(b, c);
            let on_edge =
                space.is_on(other_edge, a) && !space.is_same(a, c) && !space.is_same(a, d);
            let corners = [(at_vertex, [other.vertex_before(index), c, d]), (on_edge, [c, a, d])];
            for (_, corner) in corners.into_iter().filter(|(is_contact, _)| *is_contact) {
                let heading = heading(space, corner, b);
                course.contacts += 1;
                course.goes_inside |= heading == Location::Inside;
                course.goes_outside |= heading == Location::Outside;
            }
            (course.goes_inside && course.goes_outside) || space.do_cross(edge, other_edge)
        };
        let other_bounds = other.line_bounds();
        let mut near = Vec::new();
        let collect = |_, edge| {
            near.push(edge);
            false
        };
        self.any_edge(budget, |it| it.overlaps(&other_bounds), collect)?;
        for edge in near {
            let bounds = space.bounds(edge);
            let visit = |index, other_edge| visit(edge, index, other_edge);
            if other.any_edge(budget, |it| it.overlaps(&bounds), visit)? {
                return Ok(Course { goes_inside: true, goes_outside: true, ..course });
            }
        }
        if course.contacts == 0 {
            course.goes_inside = other.locate(self.vertices[0], budget)? == Location::Inside;
            course.goes_outside = !course.goes_inside;
        }
        Ok(course)
    }

    /// Whether the areas have more than their lines in common.
    pub fn overlaps(&self, other: &Self, budget: &mut Budget) -> Outcome<bool> {
        let course = self.course(other, budget)?;
        Ok(course.goes_inside || !course.goes_outside || other.course(self, budget)?.goes_inside)
    }

    pub fn is_within(&self, other: &Self, budget: &mut Budget) -> Outcome<bool> {
        Ok(!self.course(other, budget)?.goes_outside)
    }
}

/// Where the way from a ring's corner to `target` begins.
fn heading(space: Coordinates, [before, corner, after]: [Point; 3], target: Point) -> Location {
    if space.is_same_way(corner, after, target) || space.is_same_way(corner, before, target) {
        return Location::Boundary;
    }
    let is_left = [(before, corner), (corner, after)].map(|edge| space.side(edge, target) > 0);
    let is_convex = space.side((before, corner), after) > 0;
    let is_inside = if is_convex { is_left == [true; 2] } else { is_left != [false; 2] };
    if is_inside { Location::Inside } else { Location::Outside }
}
