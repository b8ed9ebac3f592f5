//! How close some terms lie in a text. Each term is given as its positions, in order.

use crate::search::query::Proximity;

pub fn are_close(terms: &[Vec<u32>], proximity: Proximity) -> bool {
    let Some(gaps) = terms.len().checked_sub(1).filter(|gaps| *gaps > 0) else { return true };
    let widest = proximity.slop.map_or(u32::MAX, |slop| slop.saturating_add(gaps as u32));
    if proximity.is_in_order { are_in_order(terms, widest) } else { fit_in_window(terms, widest) }
}

fn are_in_order(terms: &[Vec<u32>], widest: u32) -> bool {
    let after = |last: u32, positions: &Vec<u32>| {
        positions.get(positions.partition_point(|it| *it <= last)).copied()
    };
    let mut spans =
        terms[0].iter().map_while(|it| Some(terms[1..].iter().try_fold(*it, after)? - it));
    spans.any(|span| span <= widest)
}

fn fit_in_window(terms: &[Vec<u32>], widest: u32) -> bool {
    let mut start = 0;
    loop {
        let first_from = |it: &Vec<u32>| it.get(it.partition_point(|it| *it < start)).copied();
        let (mut first, mut last) = (u32::MAX, 0);
        for position in terms.iter().map(first_from) {
            let Some(position) = position else { return false };
            (first, last) = (first.min(position), last.max(position));
        }
        if last - first <= widest {
            return true;
        }
        start = last - widest;
    }
}

/// What TF-IDF divides by: the root of the sum of the squared distances between neighbours.
pub fn spread(terms: &[Vec<u32>]) -> Option<u32> {
    let distance = |pair: &[Vec<u32>]| {
        let nearest = pair[0].iter().flat_map(|position| {
            let next = pair[1].partition_point(|it| it < position);
            pair[1][next.saturating_sub(1)..].iter().take(2).map(|it| it.abs_diff(*position))
        });
        u64::from(nearest.min().unwrap_or(0)).pow(2)
    };
    let sum = terms.windows(2).map(distance).fold(0, u64::saturating_add);
    (sum > 0).then(|| sum.isqrt() as u32)
}
