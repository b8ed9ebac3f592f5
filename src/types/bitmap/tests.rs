//! Each operation against a model that goes bit by bit.

use fastrand::Rng;

use super::*;

fn bits_of(bytes: &[u8]) -> Vec<bool> {
    bytes.iter().flat_map(|byte| (0..8).rev().map(move |shift| byte >> shift & 1 == 1)).collect()
}

fn noise(rng: &mut Rng, len: usize) -> Vec<u8> {
    (0..len).map(|_| rng.u8(..)).collect()
}

#[test]
fn counts_and_finds_in_any_range() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..1000 {
        let mut bytes = vec![if rng.bool() { 0 } else { 0xff }; rng.usize(1..600)];
        for _ in 0..rng.u8(..5) {
            let offset = rng.u64(..bytes.len() as u64 * 8);
            set(&mut bytes, offset, rng.bool());
        }
        let model = bits_of(&bytes);
        let start = rng.usize(..model.len());
        let end = model.len().min(start + if rng.bool() { rng.usize(..20) } else { 4000 });
        let (range, model) = (start as u64..end as u64, &model[start..end]);
        assert_eq!(count(&bytes, range.clone()), model.iter().filter(|bit| **bit).count() as u64);
        for bit in [false, true] {
            let expected = model.iter().position(|other| *other == bit);
            assert_eq!(find(&bytes, bit, range.clone()), expected.map(|at| (start + at) as u64));
        }
    }
}

#[test]
fn combines_sources_of_any_length() {
    use Operation::*;
    let mut rng = Rng::with_seed(2);
    for operation in [And, Or, Xor, Not, FirstOnly, OthersOnly, FirstAndOther, One].repeat(8) {
        let sources: Vec<_> = (0..if operation == Not { 1 } else { rng.usize(2..5) })
            .map(|_| {
                let len = *rng.choice(&[0, 1, 33, 500, 8192, 8193, 17_000]).unwrap();
                noise(&mut rng, len)
            })
            .collect();
        let result = combine(operation, &sources.iter().map(Vec::as_slice).collect::<Vec<_>>());
        assert_eq!(Some(result.len()), sources.iter().map(Vec::len).max());
        for offset in (0..result.len() as u64 * 8).step_by(7) {
            let first = get(&sources[0], offset);
            let ones = sources.iter().filter(|source| get(source, offset)).count();
            let expected = match operation {
                And => ones == sources.len(),
                Or => ones > 0,
                Xor => ones % 2 == 1,
                Not => !first,
                FirstOnly => first && ones == 1,
                OthersOnly => !first && ones > 0,
                FirstAndOther => first && ones > 1,
                One => ones == 1,
            };
            assert_eq!(get(&result, offset), expected, "{operation:?} at {offset}");
        }
    }
}

#[test]
fn a_field_writes_its_own_bits_and_reads_them_back() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..5000 {
        let is_signed = rng.bool();
        let width = rng.u32(1..=63 + u32::from(is_signed));
        let field = Field { offset: rng.u64(..32), width, is_signed };
        let mut bytes = noise(&mut rng, 12);
        let mut model = bits_of(&bytes);
        let value = field.fit(rng.i64(..).into(), Overflow::Wrap).unwrap();
        field.set(&mut bytes, value);
        for bit in 0..width {
            model[(field.offset + u64::from(bit)) as usize] = value >> (width - 1 - bit) & 1 == 1;
        }
        assert_eq!((bits_of(&bytes), field.get(&bytes)), (model, value), "{field:?}");
        assert_eq!(field.fit(value.into(), Overflow::Fail), Some(value));
    }
}
