//! The items of a large array or object, in order: a B-tree whose leaves are runs of packed items.
//!
//! Every part is behind an `Arc`, so a copy takes constant time, and a write to a shared tree copies
//! one branch on each level and one run.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use super::packed::{self, MAX_BYTES, MAX_ITEMS};
use super::{Node, ValueRef};
use crate::types::Defragmenter;

const FANOUT: usize = 32;
/// The counts in front of what an `Arc` holds.
pub(super) const ARC_BYTES: usize = 16;

#[derive(Clone)]
pub struct Tree {
    /// How many items it has.
    pub len: usize,
    /// What it has allocated, with all that its items have.
    pub bytes: usize,
    pub allocations: usize,
    pub is_object: bool,
    pub body: Body,
}

/// The root is a branch, and all leaves are at one depth.
#[derive(Clone)]
pub enum Body {
    Run(Arc<[u8]>),
    /// One item whose value is not packed, with its packed name if it has one.
    Large(Arc<(Vec<u8>, Node)>),
    Branch(Arc<Vec<Tree>>),
}

impl Tree {
    fn new(is_object: bool, len: usize, body: Body) -> Self {
        let mut tree = Self { len, bytes: 0, allocations: 0, is_object, body };
        tree.recount();
        tree
    }

    fn recount(&mut self) {
        (self.bytes, self.allocations) = match &self.body {
            Body::Run(items) => (ARC_BYTES + items.len(), 1),
            Body::Large(item) => {
                let (own, value) = (ARC_BYTES + size_of_val(&**item), item.1.as_ref());
                (own + item.0.len() + value.bytes(), 2 + value.allocations())
            }
            Body::Branch(children) => {
                self.len = children.iter().map(|child| child.len).sum();
                let own = ARC_BYTES + size_of::<Vec<Self>>() + size_of_val(&children[..]);
                children.iter().fold((own, 2), |(bytes, allocations), child| {
                    (bytes + child.bytes, allocations + child.allocations)
                })
            }
        };
    }

    pub fn run(is_object: bool, items: &[u8], len: usize) -> Self {
        Self::new(is_object, len, Body::Run(items.into()))
    }

    /// The leaf for one item. `name` is packed, or empty in an array.
    pub fn leaf(name: &[u8], value: Node) -> Self {
        match value {
            Node::Packed(value) => Self::run(!name.is_empty(), &[name, &value].concat(), 1),
            large => Self::new(!name.is_empty(), 1, Body::Large(Arc::new((name.into(), large)))),
        }
    }

    fn branch(is_object: bool, children: Vec<Self>) -> Self {
        Self::new(is_object, 0, Body::Branch(children.into()))
    }

    /// The root over some leaves, or over branches of one height.
    pub fn root(is_object: bool, mut children: Vec<Self>) -> Self {
        while children.len() > FANOUT {
            children = Self::group(is_object, children);
        }
        children.shrink_to_fit();
        let root = Self::branch(is_object, children);
        match root.children() {
            [only @ Self { body: Body::Branch(_), .. }] => only.clone(),
            _ => root,
        }
    }

    /// Spreads them evenly over as few branches as can hold them.
    fn group(is_object: bool, children: Vec<Self>) -> Vec<Self> {
        let (groups, mut rest) = (children.len().div_ceil(FANOUT), children.into_iter());
        let branch = |left: usize| {
            let width = rest.len() / left;
            Self::branch(is_object, rest.by_ref().take(width).collect())
        };
        (1..=groups).rev().map(branch).collect()
    }

    /// Empty for a leaf.
    pub fn children(&self) -> &[Self] {
        if let Body::Branch(children) = &self.body { children } else { &[] }
    }

    fn take_children(&mut self) -> Vec<Self> {
        let Body::Branch(children) = &mut self.body else { unreachable!("it is a branch") };
        mem::take(Arc::make_mut(children))
    }

    /// The index of the child that has the item at `position`, and the item's position in it.
    pub fn find(children: &[Self], mut position: usize) -> (usize, usize) {
        for (index, child) in children.iter().enumerate() {
            if position < child.len {
                return (index, position);
            }
            position -= child.len;
        }
        (children.len(), 0)
    }

    /// The packed name and the value of an item that exists.
    pub fn get(&self, position: usize) -> (&[u8], ValueRef<'_>) {
        match &self.body {
            Body::Run(items) => {
                let start = packed::offset(items, self.is_object, position);
                let value = packed::value_range(items, self.is_object, start);
                (&items[start..value.start], ValueRef::packed(&items[value]))
            }
            Body::Large(item) => (&item.0, item.1.as_ref()),
            Body::Branch(children) => {
                let (index, position) = Self::find(children, position);
                children[index].get(position)
            }
        }
    }

    /// Changes the value of an item that exists.
    pub fn update(&mut self, position: usize, change: &mut dyn FnMut(&mut Node)) {
        if let Some(leaf) = self.update_in_place(position, change) {
            self.splice(position..position + 1, vec![leaf]);
        }
    }

    /// Returns the changed item instead if it no longer fits its leaf.
    fn update_in_place(
        &mut self,
        position: usize,
        change: &mut dyn FnMut(&mut Node),
    ) -> Option<Self> {
        let moved = match &mut self.body {
            Body::Run(items) => {
                let start = packed::offset(items, self.is_object, position);
                let old = packed::value_range(items, self.is_object, start);
                let mut value = Node::Packed(items[old.clone()].into());
                change(&mut value);
                match value {
                    Node::Packed(new) if new.len() == old.len() => {
                        Arc::make_mut(items)[old].copy_from_slice(&new);
                    }
                    Node::Packed(new) if items.len() - old.len() + new.len() <= 2 * MAX_BYTES => {
                        *items = [&items[..old.start], &new, &items[old.end..]].concat().into();
                    }
                    value => return Some(Self::leaf(&items[start..old.start], value)),
                }
                None
            }
            Body::Large(item) => {
                let (name, value) = Arc::make_mut(item);
                change(value);
                matches!(value, Node::Packed(_)).then(|| Self::leaf(name, value.clone()))
            }
            Body::Branch(children) => {
                let (index, position) = Self::find(children, position);
                Arc::make_mut(children)[index].update_in_place(position, change)
            }
        };
        self.recount();
        moved
    }

    /// Puts leaves in the place of a range of the root's items.
    pub fn splice(&mut self, range: Range<usize>, leaves: Vec<Self>) {
        let children = self.spliced(range, leaves);
        *self = Self::root(self.is_object, children);
    }

    /// Takes out a branch's children, as they are after the splice. There may be too many, or none.
    fn spliced(&mut self, range: Range<usize>, leaves: Vec<Self>) -> Vec<Self> {
        let mut children = self.take_children();
        if children.first().is_none_or(|child| child.children().is_empty()) {
            let (start, end) = (cut(&mut children, range.start), cut(&mut children, range.end));
            children.splice(start..end, leaves);
        } else {
            let (first, start) = Self::find(&children, range.start.min(self.len - 1));
            let start = start + usize::from(range.start == self.len);
            let (last, end) = Self::find(&children, range.end);
            let first_end = children[first].len.min(start + range.len());
            let mut below = children[first].spliced(start..first_end, leaves);
            let cuts_last = last > first && end > 0;
            if cuts_last {
                below.extend(children[last].spliced(0..end, Vec::new()));
            }
            let after = last.max(first + 1) + usize::from(cuts_last);
            children.splice(first..after, Self::group(self.is_object, below));
        }
        children.dedup_by(|next, previous| previous.absorb(next));
        children
    }

    /// Takes in its right neighbour if the two fit in one.
    fn absorb(&mut self, next: &mut Self) -> bool {
        let (len, bytes) = (self.len + next.len, self.bytes + next.bytes);
        *self = match (&self.body, &next.body) {
            (Body::Run(left), Body::Run(right)) if len <= MAX_ITEMS && bytes <= MAX_BYTES => {
                Self::run(self.is_object, &[&left[..], right].concat(), len)
            }
            (Body::Branch(left), Body::Branch(right)) if left.len() + right.len() <= FANOUT => {
                Self::branch(self.is_object, [&left[..], right].concat())
            }
            _ => return false,
        };
        true
    }

    /// Moves the allocations that are in `window`, counted from the first. Shared ones stay.
    pub fn defragment(&mut self, window: Range<usize>, defragmenter: &mut Defragmenter) {
        match &mut self.body {
            Body::Run(items) => {
                if Arc::strong_count(items) == 1
                    && defragmenter.should_move(items.as_ptr().addr(), items.len())
                {
                    *items = items[..].into();
                    defragmenter.note_moved(items.as_ptr().addr());
                }
            }
            Body::Large(item) => {
                Arc::get_mut(item)
                    .into_iter()
                    .for_each(|it| it.1.defragment(&window, defragmenter));
            }
            Body::Branch(children) => {
                let Some(children) = Arc::get_mut(children) else { return };
                defragmenter.vector(children);
                let mut passed = 0;
                for child in children {
                    if passed < window.end && window.start < passed + child.allocations {
                        let own = window.start.saturating_sub(passed)..window.end - passed;
                        child.defragment(own, defragmenter);
                    }
                    passed += child.allocations;
                }
            }
        }
    }
}

/// Makes a leaf begin at `position`, and returns its index.
fn cut(leaves: &mut Vec<Tree>, position: usize) -> usize {
    let (index, within) = Tree::find(leaves, position);
    let Some(Tree { body: Body::Run(items), is_object, len, .. }) =
        leaves.get(index).filter(|_| within > 0)
    else {
        return index;
    };
    let (left, right) = items.split_at(packed::offset(items, *is_object, within));
    let halves = [Tree::run(*is_object, left, within), Tree::run(*is_object, right, len - within)];
    leaves.splice(index..=index, halves);
    index + 1
}
