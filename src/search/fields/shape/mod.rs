//! The index of a GEOSHAPE field: points and polygons, in the plane or on the sphere.
//!
//! On the sphere an edge is the shorter arc of a great circle, so a polygon may cross the
//! antimeridian or enclose a pole. The `geo` crate relates shapes only in the plane.

mod polygon;
mod ring;
mod space;
#[cfg(test)]
mod tests;
mod wkt;

use std::fmt::Display;

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree, RTreeNode};

use self::polygon::Polygon;
use self::ring::Location;
use self::space::{Bounds, Point};
use self::wkt::Geometry;
use crate::resp::{Error, Outcome};
use crate::search::query::Relation;
use crate::search::schema::Coordinates;
use crate::search::{DocId, DocSet};

/// The boxes and edges that checking one shape, or relating two, may look at. An outline takes
/// about 50 for each vertex. Thousands of long edges side by side would take their square.
const MAX_COMPARISONS: usize = 4_000_000;
/// With more candidates than this, all documents are, so that finding them is one short step.
const MAX_CANDIDATES: usize = 16 * 1024;

/// A valid shape.
#[derive(Clone, Debug)]
pub struct Shape(Form);

#[derive(Clone, Debug)]
enum Form {
    Point(Point),
    Polygon(Box<Polygon>),
}

type Entry = GeomWithData<Rectangle<Point>, DocId>;

pub struct ShapeIndex {
    space: Coordinates,
    shapes: Vec<Option<Shape>>,
    docs: DocSet,
    tree: RTree<Entry>,
    polygon_bytes: usize,
}

impl ShapeIndex {
    pub fn new(space: Coordinates) -> Self {
        Self {
            space,
            shapes: Vec::new(),
            docs: DocSet::new(),
            tree: RTree::new(),
            polygon_bytes: 0,
        }
    }

    pub fn parse(&self, text: &[u8]) -> Outcome<Shape> {
        Ok(Shape(match wkt::parse(text)? {
            Geometry::Point(point) => Form::Point(self.space.point(point)),
            Geometry::Polygon(rings) => {
                Form::Polygon(Box::new(Polygon::new(self.space, &rings, &mut Budget::new())?))
            }
        }))
    }

    pub fn set(&mut self, doc: DocId, shape: Shape) {
        self.remove(doc);
        self.docs.insert(doc);
        self.tree.insert(self.entry(doc, &shape));
        self.polygon_bytes += shape.heap_bytes();
        if self.shapes.len() <= doc as usize {
            self.shapes.resize(doc as usize + 1, None);
        }
        self.shapes[doc as usize] = Some(shape);
    }

    pub fn remove(&mut self, doc: DocId) {
        let Some(shape) = self.shapes.get_mut(doc as usize).and_then(Option::take) else { return };
        self.docs.remove(doc);
        self.tree.remove(&self.entry(doc, &shape));
        self.polygon_bytes -= shape.heap_bytes();
        self.shapes.truncate(self.docs.max().map_or(0, |last| last as usize + 1));
        if self.shapes.len() < self.shapes.capacity() / 4 {
            self.shapes.shrink_to_fit();
        }
    }

    /// A superset of the documents that match.
    pub fn candidates(&self, relation: Relation, shape: &Shape) -> DocSet {
        if relation == Relation::Disjoint {
            return self.docs.clone();
        }
        let Bounds { low, high } = self.bounds(shape);
        let near = self.tree.locate_in_envelope_intersecting(AABB::from_corners(low, high));
        let mut near: Vec<_> = near.map(|entry| entry.data).take(MAX_CANDIDATES + 1).collect();
        if near.len() > MAX_CANDIDATES {
            return self.docs.clone();
        }
        near.sort_unstable();
        near.into_iter().collect()
    }

    /// Whether the document has a shape that lies so to the query's.
    pub fn matches(&self, doc: DocId, relation: Relation, query: &Shape) -> Outcome<bool> {
        let Some(Some(shape)) = self.shapes.get(doc as usize) else { return Ok(false) };
        if !self.bounds(shape).overlaps(&self.bounds(query)) {
            return Ok(relation == Relation::Disjoint);
        }
        match relation {
            Relation::Within => shape.is_within(query),
            Relation::Contains => query.is_within(shape),
            Relation::Intersects => shape.intersects(query, self.space),
            Relation::Disjoint => shape.intersects(query, self.space).map(|it| !it),
        }
    }

    pub fn heap_bytes(&self) -> usize {
        // The tree's nodes are about half full.
        let tree = 2 * self.tree.size() * size_of::<RTreeNode<Entry>>();
        let shapes = self.shapes.capacity() * size_of::<Option<Shape>>();
        tree + shapes + self.docs.serialized_size() + self.polygon_bytes
    }

    fn bounds(&self, shape: &Shape) -> Bounds {
        match &shape.0 {
            Form::Point(point) => self.space.bounds((*point, *point)),
            Form::Polygon(polygon) => polygon.bounds(),
        }
    }

    fn entry(&self, doc: DocId, shape: &Shape) -> Entry {
        let Bounds { low, high } = self.bounds(shape);
        Entry::new(Rectangle::from_corners(low, high), doc)
    }
}

impl Shape {
    /// A point on a boundary is not within it, and as in Redis, nothing is within a point.
    fn is_within(&self, other: &Self) -> Outcome<bool> {
        let Form::Polygon(other) = &other.0 else { return Ok(false) };
        match &self.0 {
            Form::Point(point) => Ok(other.locate(*point, &mut Budget::new())? == Location::Inside),
            Form::Polygon(polygon) => polygon.is_within(other, &mut Budget::new()),
        }
    }

    fn intersects(&self, other: &Self, space: Coordinates) -> Outcome<bool> {
        match (&self.0, &other.0) {
            (Form::Point(a), Form::Point(b)) => Ok(space.is_same(*a, *b)),
            (Form::Point(point), Form::Polygon(polygon))
            | (Form::Polygon(polygon), Form::Point(point)) => {
                Ok(polygon.locate(*point, &mut Budget::new())? != Location::Outside)
            }
            (Form::Polygon(a), Form::Polygon(b)) => a.intersects(b, &mut Budget::new()),
        }
    }

    fn heap_bytes(&self) -> usize {
        match &self.0 {
            Form::Point(_) => 0,
            Form::Polygon(polygon) => size_of::<Polygon>() + polygon.heap_bytes(),
        }
    }
}

/// What is left of [`MAX_COMPARISONS`].
struct Budget(usize);

impl Budget {
    fn new() -> Self {
        Self(MAX_COMPARISONS)
    }

    fn spend(&mut self, comparisons: usize) -> Outcome {
        let exceeded = || refusal("too many of the edges lie side by side: simplify the shape");
        self.0 = self.0.checked_sub(comparisons).ok_or_else(exceeded)?;
        Ok(())
    }
}

fn refusal(reason: impl Display) -> Error {
    Error::with_code("Error", format_args!("querying geoshape index: {reason}"))
}

fn invalid(flaw: &str) -> Error {
    refusal(format_args!("invalid geometry: Geometry has {flaw}"))
}
