use std::f64::consts::TAU;

use super::*;
use crate::search::schema::Coordinates::{Flat, Spherical};

const RELATIONS: [Relation; 4] =
    [Relation::Within, Relation::Contains, Relation::Intersects, Relation::Disjoint];
const SQUARE: &str = "POLYGON((0 0,0 40,40 40,40 0,0 0))";
const FRAME: &str = "POLYGON((0 0,0 40,40 40,40 0,0 0),(10 10,10 20,20 20,20 10,10 10))";

/// The initials of the relations that hold between a document and a query.
fn relations(space: Coordinates, document: &str, query: &str) -> String {
    let mut index = ShapeIndex::new(space);
    index.set(3, index.parse(document.as_bytes()).unwrap());
    let query = index.parse(query.as_bytes()).unwrap();
    let holds = |relation| {
        index.candidates(relation, &query).contains(3)
            && index.matches(3, relation, &query).unwrap()
    };
    RELATIONS.into_iter().zip("wcid".chars()).filter(|it| holds(it.0)).map(|it| it.1).collect()
}

fn polygon(points: impl Iterator<Item = (f64, f64)>) -> String {
    let points: Vec<_> = points.map(|(x, y)| format!("{x} {y}")).collect();
    format!("POLYGON(({}))", points.join(","))
}

/// Every other vertex is at the inner radius.
fn star(vertices: usize, inner: f64, outer: f64) -> String {
    polygon((0..vertices).map(|index| {
        let (sin, cos) = (TAU * index as f64 / vertices as f64).sin_cos();
        let radius = if index % 2 == 0 { inner } else { outer };
        (radius * cos, radius * sin)
    }))
}

#[test]
fn shapes_relate_in_the_plane_and_on_the_sphere() {
    let dateline = "POLYGON((170 0,170 10,-170 10,-170 0,170 0))";
    for (document, query, flat, spherical) in [
        (SQUARE, SQUARE, "wci", "wci"),
        (FRAME, FRAME, "wci", "wci"),
        (FRAME, SQUARE, "wi", "wi"),
        ("POINT(1 1)", "POINT(1 1)", "i", "i"),
        ("POINT(180 5)", "POINT(-180 5)", "d", "i"),
        ("POINT(0 0)", SQUARE, "i", "i"),
        ("POINT(40 20)", SQUARE, "i", "i"),
        ("POINT(20 40)", SQUARE, "i", "wi"),
        ("POINT(20 41)", SQUARE, "d", "wi"),
        ("POINT(20 42)", SQUARE, "d", "d"),
        (SQUARE, "POINT(5 5)", "ci", "ci"),
        (FRAME, "POINT(15 15)", "d", "d"),
        (FRAME, "POINT(10 15)", "i", "i"),
        ("POLYGON((0 0,0 1,1 1,1 0))", SQUARE, "wi", "wi"),
        ("POLYGON((40 0,40 1,41 1,41 0))", SQUARE, "i", "i"),
        ("POLYGON((-5 5,45 5,45 6,-5 6))", SQUARE, "i", "i"),
        ("POLYGON((10 10,10 20,20 20,20 10))", FRAME, "i", "i"),
        ("POLYGON((12 12,12 18,18 18))", FRAME, "d", "d"),
        ("POLYGON((5 5,5 25,25 25,25 5))", FRAME, "i", "i"),
        ("POINT(180 5)", dateline, "d", "wi"),
        ("POINT(0 5)", dateline, "wi", "d"),
        ("POINT(10 90)", "POLYGON((0 80,120 81,-120 80))", "d", "wi"),
        ("POINT(10 -88)", "POLYGON((0 -80,-120 -80,120 -81))", "d", "wi"),
        ("POINT(10 85)", "POLYGON((0 80,20 80,20 90,0 90))", "wi", "wi"),
        ("POINT(5 5)", "POLYGON((-170 -60,-170 60,0 60,170 60,170 -60,0 -60))", "wi", "wi"),
    ] {
        assert_eq!(relations(Flat, document, query), flat, "{document} {query}");
        assert_eq!(relations(Spherical, document, query), spherical, "{document} {query}");
    }
}

#[test]
fn invalid_shapes_are_refused_with_the_reason() {
    for (text, reason) in [
        ("", "unknown geometry type"),
        ("LINESTRING(0 0,1 1)", "unknown geometry type"),
        ("POINT(1 2) x", "Too many tokens at offset 11"),
        ("POINT(1 2 3)", "Expected ')' at offset 10"),
        ("POINT(1 y)", "Expected a number at offset 8"),
        ("POINT(nan 1)", "invalid coordinate"),
        ("POINT(1e300 1)", "invalid coordinate"),
        ("POLYGON((0 0,0 1", "Expected a number"),
        ("POLYGON()", "too few points"),
        ("POLYGON((0 0,0 1,0 0))", "too few points"),
        ("POLYGON((0 0,0 2,0 1,1 1,1 0))", "spikes"),
        ("POLYGON((0 0,1 1,1 0,0 1))", "self-intersections"),
        ("POLYGON((0 0,4 0,4 4,2 0,0 4))", "self-intersections"),
        ("POLYGON((0 0,0 9,9 9,9 0),(11 1,11 2,12 2))", "outside the outer boundary"),
        ("POLYGON((0 0,0 9,9 9,9 0),(0 0,9 9,2 5))", "disconnected interior"),
        ("POLYGON((0 0,0 9,9 9,9 0),(2 3,1 5,2 5),(2 4,3 3,2 2))", "disconnected interior"),
        ("POLYGON((0 0,0 9,9 9,9 0),(1 1,1 8,8 8),(2 5,2 6,3 6))", "overlap"),
        (&star(wkt::MAX_VERTICES + 1, 10.0, 10.0), "32768 vertices"),
    ] {
        for space in [Flat, Spherical] {
            let error = ShapeIndex::new(space).parse(text.as_bytes()).unwrap_err();
            assert!(format!("{error:?}").contains(reason), "{error:?} lacks {reason}");
        }
    }
}

#[test]
fn the_largest_outline_is_taken_and_a_hostile_one_is_not() {
    let outline = star(wkt::MAX_VERTICES, 10.0, 10.001);
    assert_eq!(relations(Spherical, "POINT(1 1)", &outline), "wi");
    let error = ShapeIndex::new(Flat).parse(star(8000, 0.1, 10.0).as_bytes()).unwrap_err();
    assert!(format!("{error:?}").contains("side by side"));
}

#[test]
fn candidates_hold_every_match_as_shapes_come_and_go() {
    let mut random = fastrand::Rng::with_seed(1);
    for space in [Flat, Spherical] {
        let mut index = ShapeIndex::new(space);
        let empty = index.heap_bytes();
        let mut hits = 0;
        for _ in 0..1000 {
            let (x, y) = (f64::from(random.i32(-18..18) * 10), f64::from(random.i32(-8..3) * 10));
            let size = f64::from(random.i32(0..60));
            let text = match size {
                ..20.0 => format!("POINT({x} {y})"),
                _ => polygon([(x, y), (x + size, y), (x, y + size)].into_iter()),
            };
            let shape = index.parse(text.as_bytes()).unwrap();
            let candidates = index.candidates(Relation::Intersects, &shape);
            assert!(candidates.is_subset(&index.docs));
            for doc in &index.docs {
                let other = index.shapes[doc as usize].as_ref().unwrap();
                if other.intersects(&shape, space).unwrap() {
                    assert!(candidates.contains(doc), "{text}");
                    hits += 1;
                }
            }
            index.set(random.u32(..40), shape);
            index.remove(random.u32(..100));
        }
        assert!(hits > 100);
        (0..40).for_each(|doc| index.remove(doc));
        assert_eq!(index.heap_bytes(), empty);
    }
}

/// Seen from the sphere's centre, lines of a plane are great circles. Vertices on a small grid make
/// shapes touch in every way.
#[test]
fn shapes_relate_as_before_when_projected_onto_the_sphere() {
    let mut random = fastrand::Rng::with_seed(2);
    let mut seen = std::collections::BTreeSet::new();
    for _ in 0..4000 {
        let scale = [1e-6, 0.01, 0.5][random.usize(..3)];
        let (tilt_sin, tilt_cos) = f64::from(random.i32(-2..=2) * 45).to_radians().sin_cos();
        let turn = f64::from(random.i32(-4..=4) * 45);
        let project = |(x, y): (f64, f64)| {
            let (east, north) = (x * scale, y * scale);
            let (out, up) = (tilt_cos - north * tilt_sin, tilt_sin + north * tilt_cos);
            (east.atan2(out).to_degrees() + turn, up.atan2(east.hypot(out)).to_degrees())
        };
        let [document, query] = [(); 2].map(|()| {
            let mut coordinate = || f64::from(random.i32(-2..=2));
            let mut points: Vec<_> = (0..5).map(|_| (coordinate(), coordinate())).collect();
            points.truncate([1, 3, 4, 5][random.usize(..4)]);
            [points.clone(), points.into_iter().map(project).collect()].map(|it| match it[..] {
                [(x, y)] => format!("POINT({x} {y})"),
                _ => polygon(it.into_iter()),
            })
        });
        let is_valid = |[flat, spherical]: &[String; 2]| {
            let is_valid = ShapeIndex::new(Flat).parse(flat.as_bytes()).is_ok();
            let projected = ShapeIndex::new(Spherical).parse(spherical.as_bytes());
            assert_eq!(projected.is_ok(), is_valid, "{flat} {spherical}");
            is_valid
        };
        if is_valid(&document) && is_valid(&query) {
            let flat = relations(Flat, &document[0], &query[0]);
            assert_eq!(
                relations(Spherical, &document[1], &query[1]),
                flat,
                "{document:?} {query:?}"
            );
            seen.insert(flat);
        }
    }
    assert!(["wi", "ci", "i", "d"].iter().all(|it| seen.contains(*it)));
}
