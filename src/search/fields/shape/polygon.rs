//! A ring with holes.

use super::ring::{Location, Ring};
use super::space::{Bounds, Point};
use super::{Budget, invalid};
use crate::resp::Outcome;
use crate::search::schema::Coordinates;

#[derive(Clone, Debug)]
pub struct Polygon {
    shell: Area,
    holes: Box<[Area]>,
}

/// A ring, with the bounds of all that it encloses.
#[derive(Clone, Debug)]
struct Area {
    ring: Ring,
    bounds: Bounds,
}

impl Area {
    fn new(space: Coordinates, points: &[[f64; 2]], budget: &mut Budget) -> Outcome<Self> {
        let ring = Ring::new(space, points, budget)?;
        let mut bounds = ring.line_bounds();
        if space == Coordinates::Spherical {
            // A coordinate is greatest on the line, or else where its axis pierces the sphere.
            for [x, y] in [[0, 0], [90, 0], [180, 0], [270, 0], [0, 90], [0, -90]] {
                let point = space.point([x.into(), y.into()]);
                if ring.locate(point, budget)? != Location::Outside {
                    bounds = bounds.union(space.bounds((point, point)));
                }
            }
        }
        Ok(Self { ring, bounds })
    }

    fn is_near(&self, bounds: &Bounds, budget: &mut Budget) -> Outcome<bool> {
        budget.spend(1)?;
        Ok(self.bounds.overlaps(bounds))
    }
}

impl Polygon {
    /// The first ring is the shell.
    pub fn new(space: Coordinates, rings: &[Vec<[f64; 2]>], budget: &mut Budget) -> Outcome<Self> {
        let shell = Area::new(space, rings.first().map_or(&[], |ring| ring), budget)?;
        let mut holes: Vec<Area> = Vec::new();
        for points in &rings[1..] {
            let hole = Area::new(space, points, budget)?;
            let course = hole.ring.course(&shell.ring, budget)?;
            if course.goes_outside {
                return Err(invalid("interior rings defined outside the outer boundary"));
            }
            let mut contacts = course.contacts;
            for other in &holes {
                if other.is_near(&hole.bounds, budget)? {
                    if hole.ring.overlaps(&other.ring, budget)? {
                        return Err(invalid("interior rings that overlap"));
                    }
                    contacts = contacts.max(hole.ring.course(&other.ring, budget)?.contacts);
                }
            }
            if contacts > 1 {
                return Err(invalid("disconnected interior"));
            }
            holes.push(hole);
        }
        Ok(Self { shell, holes: holes.into() })
    }

    pub fn bounds(&self) -> Bounds {
        self.shell.bounds
    }

    pub fn heap_bytes(&self) -> usize {
        let holes: usize = self.holes.iter().map(|hole| hole.ring.heap_bytes()).sum();
        self.shell.ring.heap_bytes() + size_of_val(&*self.holes) + holes
    }

    pub fn locate(&self, point: Point, budget: &mut Budget) -> Outcome<Location> {
        let location = self.shell.ring.locate(point, budget)?;
        if location == Location::Inside {
            for hole in &self.holes {
                if hole.is_near(&Bounds::EMPTY.with(point), budget)? {
                    match hole.ring.locate(point, budget)? {
                        Location::Inside => return Ok(Location::Outside),
                        Location::Boundary => return Ok(Location::Boundary),
                        Location::Outside => {}
                    }
                }
            }
        }
        Ok(location)
    }

    /// The boundaries may touch.
    pub fn is_within(&self, other: &Self, budget: &mut Budget) -> Outcome<bool> {
        if !self.shell.ring.is_within(&other.shell.ring, budget)? {
            return Ok(false);
        }
        for hole in &other.holes {
            if hole.is_near(&self.bounds(), budget)?
                && hole.ring.overlaps(&self.shell.ring, budget)?
                && !self.has_hole_around(hole, true, budget)?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Touching counts.
    pub fn intersects(&self, other: &Self, budget: &mut Budget) -> Outcome<bool> {
        let course = self.shell.ring.course(&other.shell.ring, budget)?;
        Ok(if course.meets_boundary() {
            true
        } else if course.goes_inside {
            !other.has_hole_around(&self.shell, false, budget)?
        } else {
            self.shell.ring.locate(other.shell.ring.first_vertex(), budget)? == Location::Inside
                && !self.has_hole_around(&other.shell, false, budget)?
        })
    }

    fn has_hole_around(&self, area: &Area, may_touch: bool, budget: &mut Budget) -> Outcome<bool> {
        for hole in &self.holes {
            if hole.is_near(&area.bounds, budget)? {
                let course = area.ring.course(&hole.ring, budget)?;
                if !course.goes_outside && (may_touch || course.contacts == 0) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
