use fastrand::Rng;

use super::node::Large;
use super::tree::{Body, Tree};
use super::*;

/// A document in the plainest form. A scalar is its text.
#[derive(Clone)]
enum Model {
    Scalar(String),
    Array(Vec<Model>),
    Object(Vec<(String, Model)>),
}

impl Model {
    fn draw(rng: &mut Rng, size: usize) -> Self {
        let len = if rng.bool() { size } else { size.min(rng.usize(..6)) };
        let share = size / len.max(1) * 9 / 10;
        match rng.u8(if size == 0 { 0..6 } else { 6..8 }) {
            0 => Self::Scalar(rng.choice(["null", "true", "false", "[]", "-0.0"]).unwrap().into()),
            1 => Self::Scalar((rng.i64(..) >> rng.u32(..64)).to_string()),
            2 => Self::Scalar(format!("{}.5", rng.i16(..))),
            3 if rng.u8(..100) == 0 => Self::text(&"x\n".repeat(rng.usize(..3000))),
            3..6 => Self::text(&"é".repeat(rng.usize(..60))),
            6 => Self::Array((0..len).map(|_| Self::draw(rng, share)).collect()),
            _ => Self::Object((0..len).map(|_| (name(rng), Self::draw(rng, share))).collect()),
        }
    }

    fn text(text: &str) -> Self {
        Self::Scalar(serde_json::to_string(text).unwrap())
    }

    fn print(&self) -> String {
        let join = |parts: Vec<String>| parts.join(",");
        let member =
            |(name, it): &(String, Self)| format!("{}:{}", Self::text(name).print(), it.print());
        match self {
            Self::Scalar(text) => text.clone(),
            Self::Array(all) => format!("[{}]", join(all.iter().map(Self::print).collect())),
            Self::Object(all) => format!("{{{}}}", join(all.iter().map(member).collect())),
        }
    }

    fn child(&mut self, position: usize) -> &mut Self {
        match self {
            Self::Array(elements) => &mut elements[position],
            Self::Object(members) => &mut members[position].1,
            Self::Scalar(_) => unreachable!(),
        }
    }
}

fn name(rng: &mut Rng) -> String {
    let padding = if rng.u8(..50) == 0 { "\"".repeat(rng.usize(..200)) } else { String::new() };
    format!("{:x}{padding}", rng.u64(..))
}

fn node(text: &str) -> Node {
    parse(text, ParseOptions::default()).unwrap().node
}

fn text(value: ValueRef) -> String {
    String::from_utf8(value.to_text()).unwrap()
}

/// Checks that leaves are at one depth and that no branch is empty. Returns the height.
fn height(tree: &Tree) -> usize {
    let Body::Branch(children) = &tree.body else { return 0 };
    assert_eq!(tree.len, children.iter().map(|child| child.len).sum::<usize>());
    assert!(children.len() <= 32 && children.iter().all(|child| child.len > 0));
    let heights: Vec<_> = children.iter().map(height).collect();
    assert!(heights.iter().all(|it| *it == heights[0]));
    1 + heights.first().unwrap_or(&0)
}

fn assert_same(node: &Node, model: &Model, rng: &mut Rng) {
    let value = node.as_ref();
    assert_eq!(text(value), model.print());
    if let Node::Large(large) = node
        && let Large::Array(items) | Large::Object(items, _) = &**large
    {
        height(items);
    }
    let from = rng.usize(..=value.count());
    assert_eq!(value.items_from(from).count(), value.count() - from);
    if let Model::Object(members) = model {
        for (position, (name, _)) in members.iter().enumerate() {
            assert_eq!(value.member(name.as_bytes()).map(|it| it.0), Some(position));
        }
    }
}

fn change(node: &mut Node, model: &mut Model, rng: &mut Rng) {
    let size = *rng.choice(&[0, 0, 0, 0, 3, 30, 300]).unwrap();
    let (new, len) = (Model::draw(rng, size), node.as_ref().count());
    let value = self::node(&new.print());
    match model {
        Model::Array(elements) => {
            let start = *rng.choice(&[0, len, rng.clone().usize(..=len)]).unwrap();
            let removed = if rng.u8(..30) == 0 { rng.usize(..=len) } else { rng.usize(..3) };
            let (range, times) = (start..len.min(start + removed), rng.usize(..4));
            node.splice(range.clone(), &vec![value; times]);
            elements.splice(range, vec![new; times]);
        }
        Model::Object(members) if len > 0 && rng.bool() => {
            node.remove(members.swap_remove(rng.usize(..len)).0.as_bytes());
        }
        Model::Object(members) => {
            members.push((name(rng), new));
            node.insert(members[len].0.as_bytes(), value);
        }
        Model::Scalar(text) if text.starts_with('"') && rng.bool() => {
            let tail = "y".repeat(rng.usize(..3000));
            node.append(tail.as_bytes());
            text.insert_str(text.len() - 1, &tail);
        }
        Model::Scalar(_) => (*node, *model) = (value, new),
    }
}

#[test]
fn edits_agree_with_a_model_and_leave_copies_alone() {
    for (seed, size) in [3, 20, 100, 250, 260, 1000, 3000, 12_000].repeat(2).into_iter().enumerate()
    {
        let rng = &mut Rng::with_seed(seed as u64);
        let mut model = Model::draw(rng, size);
        let mut root = node(&model.print());
        for _ in 0..3 {
            let (copy, copied) = (root.clone(), model.clone());
            for _ in 0..100 {
                let (mut location, mut value, mut part) = (Vec::new(), root.as_ref(), &mut model);
                while value.count() > 0 && rng.bool() {
                    let position = rng.usize(..value.count());
                    location.push(position as u32);
                    (value, part) = (value.get(position).unwrap(), part.child(position));
                }
                root.edit(&location, &mut |node| change(node, part, rng));
            }
            assert_same(&root, &model, rng);
            assert_same(&copy, &copied, rng);
        }
    }
}

#[test]
fn any_range_can_be_cut_from_a_tall_tree() {
    let rng = &mut Rng::with_seed(1);
    let padded = |number| format!("\"{number:03000}\"");
    let all: Vec<_> = (0..2500).map(|number| node(&padded(number))).collect();
    let mut tall = Node::array();
    tall.splice(0..0, &all);
    for _ in 0..200 {
        let mut bounds =
            [(); 2].map(|()| *rng.choice(&[0, 2500, rng.clone().usize(..2500)]).unwrap());
        bounds.sort();
        let ([start, end], mut cut) = (bounds, tall.clone());
        cut.splice(start..end, &[]);
        let kept = all[..start].iter().chain(&all[end..]).map(|it| it.as_ref().view());
        assert!(cut.as_ref().values().map(ValueRef::view).eq(kept));
        if let Node::Large(large) = &cut {
            assert!(height(large.items().unwrap()) <= 3);
        }
    }
}

#[test]
fn what_has_shrunk_is_packed_again() {
    let mut array = node(&format!("[{}0]", "1,".repeat(100_000)));
    assert!(array.as_ref().bytes() < 150_000);
    array.splice(2..100_001, &[]);
    assert_eq!((text(array.as_ref()).as_str(), array.as_ref().bytes()), ("[1,1]", 5));
}

#[test]
fn numbers_keep_their_value_and_their_shortest_text() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..50_000 {
        let decimal = (rng.i64(..) >> rng.u32(24..64)) as f64 / 10f64.powi(rng.i32(..18).max(0));
        let floats = [decimal, rng.f32().into(), f64::from_bits(rng.u64(..)), rng.f64()];
        for float in floats.into_iter().filter(|it| it.is_finite()) {
            let stored = Node::from(Number::Float(float));
            assert_eq!(stored.as_ref().view(), View::Number(Number::Float(float)));
            assert_eq!(text(stored.as_ref()), ryu::Buffer::new().format(float));
            assert_eq!(node(&text(stored.as_ref())).as_ref().view(), stored.as_ref().view());
        }
    }
}

#[test]
fn rounding_to_a_single_gives_its_shortest_text() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..20_000 {
        let value = (rng.f64() - 0.5) * 10f64.powi(rng.i32(-44..38));
        let rounded = FloatType::F32.round(value).unwrap();
        let digits = |text: String| text.find('e').unwrap();
        assert_eq!(rounded as f32, value as f32);
        assert!(digits(format!("{rounded:e}")) <= digits(format!("{:e}", value as f32)) + 1);
    }
}

#[test]
fn a_repeated_name_keeps_its_first_place_and_its_last_value() {
    for others in [1, 1000] {
        let others: String = (0..others).map(|number| format!(r#""{number}":0,"#)).collect();
        let parsed = node(&format!(r#"{{"a":1,{others}"a":2,"z":3}}"#));
        assert_eq!(text(parsed.as_ref()), format!(r#"{{"a":2,{others}"z":3}}"#));
    }
}

#[test]
fn a_name_that_recurs_takes_two_bytes() {
    let sizes: Vec<_> =
        (0..100).map(|_| node(r#"{"a_recurring_name":1}"#).as_ref().bytes()).collect();
    assert_eq!((sizes[0], sizes[99]), (21, 6));
}

#[test]
fn a_path_is_compiled_once_and_gives_typed_values() {
    let path = Path::parse(b"$.items[?@.price > 1].*").unwrap();
    let document = Json::from(node(r#"{"items":[{"price":1},{"price":2.5,"name":"x"}]}"#));
    let found = path.select(document.root(), &mut Budget::default()).unwrap();
    let views: Vec<_> = found.iter().map(|item| item.value().view()).collect();
    assert_eq!(views, [View::Number(Number::Float(2.5)), View::String(b"x")]);
}

#[test]
fn a_guess_at_a_number_s_places_never_changes_its_bytes() {
    let (mut random, mut places) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..50_000 {
        let digits = random.i64(-3_000_000_000..3_000_000_000) / 10i64.pow(random.u32(..10));
        let value = digits as f64 / 10f64.powi(random.i32(0..17));
        let (mut guessed, mut found) = (Vec::new(), Vec::new());
        super::packed::put_float(&mut guessed, value, &mut places);
        super::packed::put_number(&mut found, super::Number::Float(value));
        assert_eq!(guessed, found, "{value}");
    }
}
