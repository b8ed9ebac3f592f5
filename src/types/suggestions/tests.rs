use std::cell::Cell;
use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;

type Model = BTreeMap<String, f32>;

fn word(random: &mut Rng, longest: usize) -> String {
    (0..random.usize(1..=longest)).map(|_| ['a', 'b', 'B', 'c', 'é'][random.usize(..5)]).collect()
}

/// The texts and ranks, and the work that it took to find them.
fn complete(
    of: &Dictionary,
    prefix: &str,
    is_fuzzy: bool,
    most: usize,
) -> (Vec<(String, f32)>, usize) {
    let work = Cell::new(0);
    let note_work = |done| {
        work.set(done);
        Ok(())
    };
    let mut completions = Completions::new(of, prefix.as_bytes(), is_fuzzy, note_work).unwrap();
    let found = std::iter::from_fn(|| completions.next_best().unwrap()).take(most);
    let found = found.map(|(it, rank)| (String::from_utf8(it.text().into()).unwrap(), rank));
    (found.collect(), work.get())
}

fn complete_slowly(model: &Model, prefix: &str, is_fuzzy: bool) -> Vec<(String, f32)> {
    let typed = prefix.to_lowercase();
    let ranked = model.iter().filter_map(|(text, score)| {
        let lower = text.to_lowercase();
        let ends = lower.char_indices().map(|it| it.0).chain([lower.len()]);
        let distance = ends.map(|end| strsim::levenshtein(&lower[..end], &typed)).min().unwrap();
        let score = f64::from(if *text == typed { 2f32.powi(31) } else { *score });
        let score = f64::from((score * (-2.0 * distance as f64).exp()) as f32);
        let rank = score / (1.0 + text.chars().count().abs_diff(prefix.len()) as f64).sqrt();
        (distance <= usize::from(is_fuzzy)).then(|| (text.clone(), rank as f32))
    });
    let mut ranked: Vec<_> = ranked.collect();
    ranked.sort_by_cached_key(|(text, _)| text.to_lowercase());
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    ranked
}

#[test]
fn completions_are_those_of_a_plain_model_and_copies_stay_as_they_were() {
    let random = &mut Rng::with_seed(1);
    let (mut dictionary, mut model) = (Suggestions::default(), Model::new());
    for round in 0..12 {
        let (copy, model_of_copy) = (dictionary.share(), model.clone());
        if round < 6 {
            for _ in 0..500 {
                let (text, score) = (word(random, 7), [-3.0, -1.0, 1.0, 7.5][random.usize(..4)]);
                dictionary.insert(Suggestion::new(text.as_bytes(), score, b"").unwrap());
                model.insert(text, score);
            }
        } else {
            model.retain(|text, _| {
                let stays = round < 11 && random.u8(..3) == 0;
                assert!(stays || dictionary.remove(text.as_bytes()));
                stays
            });
        }
        assert!(!dictionary.remove(b"missing"));
        let (mut cursor, mut defragmenter) = (Some(0), Defragmenter::default());
        while let Some(at) = cursor {
            cursor = dictionary.defragment(at, &mut defragmenter);
        }
        for (dictionary, model) in [(&dictionary, &model), (&copy, &model_of_copy)] {
            assert_eq!(dictionary.count(), model.len());
            assert!(dictionary.tree.totals.leaves <= 1 + model.len() / 6);
            for is_fuzzy in [false, true, true] {
                let prefix = word(random, 5);
                let (found, _) = complete(dictionary, &prefix, is_fuzzy, usize::MAX);
                assert_eq!(found, complete_slowly(model, &prefix, is_fuzzy), "{prefix}");
            }
        }
    }
    assert!(dictionary.heap_bytes(0) < 1000);
}

#[test]
fn the_best_few_take_little_work_whether_scores_differ_or_not() {
    let random = &mut Rng::with_seed(2);
    for scores in [1, 1000] {
        let mut dictionary = Dictionary::default();
        for number in 0..20_000 {
            let (text, score) = (format!("a{number}"), random.u16(1..=scores).into());
            dictionary.insert(Suggestion::new(text.as_bytes(), score, b"").unwrap());
        }
        let (found, work) = complete(&dictionary, "a", false, 5);
        assert!(found.len() == 5 && work < dictionary.count() / 5, "{work}");
    }
}
