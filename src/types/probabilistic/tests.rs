use std::collections::BTreeMap;

use fastrand::Rng;

use super::pages::Pages;
use super::*;
use crate::codec::rdb::{Encoder, Sink, Source, ValueEncoder, Version};
use crate::codec::{CommandWriter, DecodeResult, Digest};
use crate::settings::Settings;
use crate::types::capture::Fragment;
use crate::types::{DataType, Decoder, Defragmenter};

const ANY: usize = usize::MAX;

fn encoded(
    compression: bool,
    write: impl FnOnce(&mut ValueEncoder) -> std::io::Result<()>,
) -> Vec<u8> {
    let mut out = Encoder::new(Sink::new(Vec::new(), compression, false), Version::BASELINE);
    write(&mut out).and_then(|()| out.sink.flush()).unwrap();
    out.sink.out
}

fn decoded<T: DataType>(bytes: &[u8]) -> DecodeResult<T> {
    let limits = Settings::defaults().encoding_limits();
    let mut input = Decoder::new(Source::new(bytes, 1 << 24), Version::BASELINE, limits);
    let value = T::read_rdb(&mut input, T::RDB_TYPES[0])?;
    crate::codec::ensure(input.source.offset() == bytes.len() as u64, "bytes are left over")?;
    Ok(value)
}

fn digest(value: &impl DataType) -> String {
    value.digest(Digest::default()).to_string()
}

fn bloom(capacity: u64, error_rate: f64) -> Bloom {
    let options = bloom::Options { capacity, error_rate, expansion: 2, is_scaling: true };
    Paged::new(bloom::Filter::new(options, ANY).unwrap())
}

fn cuckoo(capacity: u64, bucket_size: u8, expansion: u16) -> Cuckoo {
    let options = cuckoo::Options { bucket_size, max_iterations: 20, expansion };
    Paged::new(cuckoo::Filter::new(capacity, options, ANY).unwrap())
}

fn count_min(width: u64) -> CountMin {
    Paged::new(count_min::Sketch::new(width, 3, ANY).unwrap())
}

fn top_k(width: u64, decay: f64) -> TopK {
    Paged::new(top_k::Sketch::new(10, (width, 3), decay, ANY).unwrap())
}

fn item(number: u32) -> [u8; 4] {
    number.to_le_bytes()
}

#[test]
fn pages_behave_as_a_vector_and_copies_stay_apart() {
    let mut rng = Rng::with_seed(1);
    for len in [1, 100, PAGE_BYTES, PAGE_BYTES + 1, 5 * PAGE_BYTES - 7, 40 * PAGE_BYTES] {
        let (mut pages, mut model, mut copies) = (Pages::zeroed(len), vec![0; len], Vec::new());
        for step in 0..40 {
            let start = rng.usize(..len);
            let mut part = vec![rng.u8(..2); rng.usize(..=(len - start).min(2 * PAGE_BYTES))];
            match rng.u8(..4) {
                0 => rng.fill(&mut part),
                1 => pages.defragment_page(start / PAGE_BYTES, &mut Defragmenter::default()),
                _ => {}
            }
            pages.write(start, &part);
            model[start..][..part.len()].copy_from_slice(&part);
            (*pages.byte_mut(start), model[start]) = (step, step);
            assert_eq!(pages.read(start..len), model[start..]);
            if step % 10 == 0 {
                pages.make_shared();
                copies.push((pages.clone(), model.clone()));
            }
        }
        for ((pages, model), compression) in copies.iter().zip([true, true, false, true]) {
            let stored = encoded(compression, |out| pages.write_rdb(out));
            assert_eq!(Source::new(&stored[..], len).module_string().unwrap(), model);
            let loaded = Pages::read_rdb(&mut Source::new(&stored[..], len)).unwrap();
            assert_eq!(&loaded.read(0..len), model);
            assert!(loaded.written_bytes() <= pages.written_bytes());
        }
    }
}

/// Captures a value while `change` writes to it, and checks both forms against the first instant.
fn check_capture<T: Layout>(mut value: Paged<T>, mut change: impl FnMut(&mut Paged<T>, u32)) {
    let mut next = 0..;
    for (writes_before, compression) in [(0, true), (3, true), (3, false), (3000, true)] {
        next.by_ref().take(writes_before).for_each(|number| change(&mut value, number));
        let (mut fragment, instant) = (Fragment::default(), value.clone());
        let header = value.begin_capture(&mut fragment).unwrap();
        loop {
            next.by_ref().take(2).for_each(|number| change(&mut value, number));
            value.capture(&mut fragment, 0);
            let effort = fragment.effort() + PAGE_BYTES;
            if value.capture(&mut fragment, effort) {
                break;
            }
        }
        value.end_capture();
        let (mut rdb, mut commands) = (BTreeMap::new(), BTreeMap::new());
        for (place, piece) in &fragment.pieces {
            rdb.insert(place, encoded(compression, |out| piece.write_rdb(out, false)));
        }
        for (place, piece) in &fragment.pieces {
            let out: &mut Vec<u8> = commands.entry(place).or_default();
            piece.write_commands(&mut CommandWriter::new(out, b"k")).unwrap();
        }
        assert_eq!((rdb.len(), fragment.pieces.len()), (header.count(), header.count()));
        let rdb: Vec<_> = rdb.into_values().flatten().collect();
        assert_eq!(digest(&decoded::<Paged<T>>(&rdb).unwrap()), digest(&instant));
        assert!(writes_before > 0 || rdb.len() < instant.array_bytes() as usize / 10);
        let mut whole = Vec::new();
        instant.write_commands(&mut CommandWriter::new(&mut whole, b"k")).unwrap();
        assert!(commands.into_values().flatten().eq(whole));
    }
}

#[test]
fn a_snapshot_gets_the_instant_whatever_is_written_meanwhile() {
    check_capture(bloom(200_000, 0.01), |it, number| _ = it.add(&item(number), || ANY));
    check_capture(count_min(30_001), |it, number| _ = it.increment(&item(number), 7));
    check_capture(top_k(15_001, 0.9), |it, number| _ = it.add(&item(number % 500), number));
    // Copies of one item make sub-filters come and go.
    check_capture(cuckoo(300_000, 3, 1), |it, number| match number % 20 {
        ..9 => it.add(b"same", || ANY).unwrap(),
        9..18 => assert!(it.remove(b"same")),
        _ => assert!(it.add(&item(number), || ANY).is_ok() && it.remove(&item(number))),
    });
}

#[test]
fn a_write_hands_its_old_page_to_the_snapshot_at_once() {
    let (mut sketch, mut fragment) = (count_min(100_000), Fragment::default());
    sketch.increment(b"item", 1);
    sketch.begin_capture(&mut fragment).unwrap();
    for _ in 0..2 {
        sketch.increment(b"item", 1);
        sketch.capture(&mut fragment, 0);
        assert_eq!(fragment.pieces.len(), 3);
    }
}

#[test]
fn a_growing_bloom_filter_forgets_nothing_and_keeps_its_error_rate() {
    let mut filter = bloom(500, 0.01);
    (0..20_000).for_each(|number| _ = filter.add(&item(number), || ANY));
    assert!((0..20_000).all(|number| filter.contains(&item(number))));
    let false_positives = (20_000..60_000).filter(|number| filter.contains(&item(*number))).count();
    assert!((100..=440).contains(&false_positives), "{false_positives}");
}

#[test]
fn a_cuckoo_filter_forgets_nothing_as_it_fills_grows_and_shrinks() {
    for (bucket_size, expansion) in [(1, 2), (3, 1), (4, 0), (255, 4)] {
        let mut filter = cuckoo(1000, bucket_size, expansion);
        let added: Vec<_> =
            (0..3000).map(item).filter(|it| filter.add(it, || ANY).is_ok()).collect();
        assert_eq!(added.len() < 3000, expansion == 0);
        assert!(added.iter().all(|it| filter.contains(it)));
        if expansion <= 1 {
            let (kept, removed) = added.split_at(50);
            assert!(removed.iter().all(|it| filter.remove(it)));
            assert!(kept.iter().all(|it| filter.contains(it)));
            assert_eq!(filter.sub_filters(), 1);
        }
    }
}

#[test]
fn top_k_finds_the_heavy_items_of_a_noisy_stream() {
    let (mut sketch, mut rng) = (top_k(100, 0.9), Rng::with_seed(1));
    for _ in 0..30_000 {
        sketch.add(&item(if rng.u8(..10) == 0 { rng.u32(..10) } else { rng.u32(10..) }), 1);
    }
    assert!((0..10).all(|number| sketch.contains(&item(number))));
    assert!(sketch.list().iter().all(|(_, count)| (240..360).contains(count)));
}

#[test]
fn a_large_increment_wears_a_count_down_as_single_ones_do() {
    for (decay, first, arrivals, rounds, expected) in [
        (0.9, 30, 100, 300, [23.0..26.0, 0.0..0.1]),
        (0.999, 1000, 1000, 20, [520.0..560.0, 0.0..0.1]),
        (0.999, 500, 1000, 20, [0.0..0.1, 335.0..365.0]),
    ] {
        for step in [1, arrivals] {
            let mut means = [0.0; 2];
            for second in (0..rounds).map(item) {
                let mut sketch = top_k::Sketch::new(3, (1, 1), decay, ANY).unwrap();
                sketch.add(b"first", first);
                (0..arrivals / step).for_each(|_| _ = sketch.add(&second, step));
                means[0] += f64::from(sketch.count(b"first")) / f64::from(rounds);
                means[1] += f64::from(sketch.count(&second)) / f64::from(rounds);
            }
            let fits = expected.iter().zip(means).all(|(range, mean)| range.contains(&mean));
            assert!(fits, "{decay} {first} {step}: {means:?}");
        }
    }
}

#[test]
fn a_t_digest_is_close_in_the_middle_and_closer_in_the_tails() {
    let (mut values, mut digest): (Vec<_>, _) =
        ((0..50_000).map(f64::from).collect(), TDigest::new(100));
    Rng::with_seed(1).shuffle(&mut values);
    digest.add(&values).unwrap();
    let estimates = digest.distribution().unwrap();
    for (fraction, tolerance) in [(0.0001, 2.0), (0.01, 40.0), (0.5, 500.0), (0.999, 10.0)] {
        let exact = fraction * 50_000.0;
        assert!((estimates.quantile(fraction) - exact).abs() <= tolerance, "{fraction}");
        assert!((estimates.cdf(exact) * 50_000.0 - exact).abs() <= tolerance, "{fraction}");
    }
    let mut extreme = TDigest::new(2);
    extreme.add(&[f64::MAX, f64::MIN].repeat(200)).unwrap();
    assert!(extreme.distribution().unwrap().quantile(0.4).is_finite());
}

#[test]
fn a_t_digest_of_more_observations_than_a_double_counts_can_be_saved() {
    let mut digest = TDigest::new(1);
    digest.add(&[1.0, 2.0, 3.0]).unwrap();
    while digest.merge(&digest.clone()).is_ok() {}
    digest.add(&(4..200).map(f64::from).collect::<Vec<_>>()).unwrap();
    assert!(digest.nodes() > digest.capacity());
    let loaded: TDigest = decoded(&encoded(false, |out| digest.write_rdb(out))).unwrap();
    assert_eq!(loaded.range(), (1.0, 199.0));
}

/// Whatever a damaged form loads as can be used, and saved again.
fn check_damage<T: DataType>(mut value: T, exercise: impl Fn(&mut T, u32)) {
    (0..40).for_each(|number| exercise(&mut value, number));
    let (sound, mut rng, mut accepted) =
        (encoded(false, |out| value.write_rdb(out)), Rng::with_seed(1), 0);
    for _ in 0..1500 {
        let mut damaged = sound.clone();
        for _ in 0..rng.usize(1..3) {
            let reach = if rng.bool() { 50 } else { sound.len() };
            damaged[rng.usize(..reach.min(sound.len()))] =
                rng.choice([0, 1, 0x3f, 0x7f, 0xff]).unwrap();
        }
        if let Ok(mut loaded) = decoded::<T>(&damaged) {
            (40..50).for_each(|number| exercise(&mut loaded, number));
            decoded::<T>(&encoded(true, |out| loaded.write_rdb(out))).unwrap();
            accepted += 1;
        }
    }
    assert!((1..1500).contains(&accepted));
}

#[test]
fn damaged_forms_are_refused_or_harmless() {
    check_damage(bloom(10, 0.1), |it, number| _ = it.add(&item(number), || 1 << 20));
    check_damage(count_min(4), |it, number| _ = it.increment(&item(number), number.into()));
    check_damage(top_k(4, 0.9), |it, number| _ = it.add(&item(number), number));
    check_damage(cuckoo(8, 2, 2), |it, number| {
        _ = it.add(&item(number), || 1 << 20);
        it.remove(&item(number / 3));
    });
    check_damage(TDigest::new(3), |it, number| {
        _ = it.add(&[number.into()]);
        _ = it.distribution().map(|it| [it.quantile(0.7), it.cdf(20.5), it.trimmed_mean(0.1, 0.9)]);
    });
}
