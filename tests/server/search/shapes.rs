//! GEOSHAPE fields. tests/interop compares random shapes with RediSearch.

use crate::support::check;

#[test]
fn shapes_are_found_by_how_they_lie_and_follow_their_keys() {
    check(
        r#"
        FT.CREATE i SCHEMA flat GEOSHAPE FLAT earth GEOSHAPE => OK
        HSET point flat "POINT(179 5)" earth "POINT(179 5)"  => 2
        HSET area flat "POLYGON((1 1,1 4,4 4,1 1))"          => 1
        HSET bad flat "POLYGON((0 0,1 1,1 0,0 1,0 0))"       => 1
        FT.SEARCH i "@flat:[WITHIN $p]" NOCONTENT PARAMS 2 p "POLYGON((170 0,170 9,-170 9,-170 0))" DIALECT 2  => [1, "area"]
        FT.SEARCH i "@earth:[WITHIN $p]" NOCONTENT PARAMS 2 p "POLYGON((170 0,170 9,-170 9,-170 0))" DIALECT 2 => [1, "point"]
        FT.SEARCH i "@flat:[CONTAINS $p]" NOCONTENT PARAMS 2 p "POINT(2 3)" DIALECT 2    => [1, "area"]
        FT.SEARCH i "@flat:[CONTAINS $p]" NOCONTENT PARAMS 2 p "POINT(1 3)" DIALECT 2    => [0]
        FT.SEARCH i "@flat:[INTERSECTS $p]" NOCONTENT PARAMS 2 p "POINT(1 3)" DIALECT 2  => [1, "area"]
        FT.SEARCH i "@flat:[DISJOINT $p]" NOCONTENT PARAMS 2 p "POINT(1 3)" DIALECT 2    => [1, "point"]
        HSET area flat "POINT(7 7)" ; DEL point                                          => 0 ; 1
        FT.SEARCH i "@flat:[DISJOINT $p]" NOCONTENT PARAMS 2 p "POINT(1 3)" DIALECT 2    => [1, "area"]
        FT.SEARCH i "@flat:[WITHIN $p]" PARAMS 2 p "CIRCLE(1 3)" DIALECT 2 => -Error querying geoshape index: unknown geometry type
    "#,
    );
}
