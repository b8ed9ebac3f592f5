//! A B-tree of suggestions that is addressed by position. Copies share its nodes.

use std::mem;
use std::sync::Arc;

use super::Suggestion;
use crate::types::Defragmenter;

const MAX_ITEMS: usize = 32;

/// Only the root may be empty.
#[derive(Clone)]
pub struct Tree {
    pub totals: Totals,
    pub node: Arc<Node>,
}

#[derive(Clone)]
pub enum Node {
    Leaf(Vec<Suggestion>),
    Branch(Vec<Tree>),
}

/// What is known of a subtree without a look into it.
#[derive(Clone, Copy)]
pub struct Totals {
    pub count: usize,
    pub leaves: usize,
    pub bytes: usize,
    pub best_score: f32,
    /// The lengths of its texts, in characters.
    pub shortest: u16,
    pub longest: u16,
}

impl Totals {
    fn of(node: &Node) -> Self {
        let own = |leaves, items: usize| Self {
            count: 0,
            leaves,
            bytes: 2 * size_of::<usize>() + size_of::<Node>() + items,
            best_score: f32::NEG_INFINITY,
            shortest: u16::MAX,
            longest: 0,
        };
        match node {
            Node::Leaf(items) => {
                let totals = items.iter().map(|item| Self {
                    count: 1,
                    leaves: 0,
                    bytes: item.heap_bytes(),
                    best_score: item.score,
                    shortest: item.characters,
                    longest: item.characters,
                });
                totals.fold(own(1, items.capacity() * size_of::<Suggestion>()), Self::plus)
            }
            Node::Branch(children) => (children.iter().map(|child| child.totals))
                .fold(own(0, children.capacity() * size_of::<Tree>()), Self::plus),
        }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            leaves: self.leaves + other.leaves,
            bytes: self.bytes + other.bytes,
            best_score: self.best_score.max(other.best_score),
            shortest: self.shortest.min(other.shortest),
            longest: self.longest.max(other.longest),
        }
    }
}

impl Default for Tree {
    fn default() -> Self {
        Self::new(Node::Leaf(Vec::new()))
    }
}

impl Tree {
    fn new(node: Node) -> Self {
        Self { totals: Totals::of(&node), node: Arc::new(node) }
    }

    pub fn get(&self, mut position: usize) -> Option<&Suggestion> {
        match &*self.node {
            Node::Leaf(items) => items.get(position),
            Node::Branch(children) => children[child_at(children, &mut position)].get(position),
        }
    }

    /// How many suggestions there are before the first that fails the test.
    pub fn partition_point(&self, is_before: impl Fn(&Suggestion) -> bool) -> usize {
        let (mut tree, mut skipped) = (self, 0);
        loop {
            match &*tree.node {
                Node::Leaf(items) => return skipped + items.partition_point(is_before),
                Node::Branch(children) => {
                    let starts_before = |child: &Self| child.get(0).is_some_and(&is_before);
                    let index = children[1..].partition_point(starts_before);
                    skipped += children[..index].iter().map(|it| it.totals.count).sum::<usize>();
                    tree = &children[index];
                }
            }
        }
    }

    pub fn try_for_each<E>(
        &self,
        visit: &mut impl FnMut(&Suggestion) -> Result<(), E>,
    ) -> Result<(), E> {
        match &*self.node {
            Node::Leaf(items) => items.iter().try_for_each(visit),
            Node::Branch(children) => children.iter().try_for_each(|it| it.try_for_each(visit)),
        }
    }

    /// Calls `change` with a leaf and the position's index in it. It may add or remove one item.
    pub fn edit(&mut self, position: usize, change: impl FnOnce(&mut Vec<Suggestion>, usize)) {
        if let Some(right) = self.edit_below(position, change) {
            *self = Self::new(Node::Branch(vec![mem::take(self), right]));
        }
        while let Node::Branch(children) = &*self.node
            && children.len() < 2
        {
            *self = children.first().cloned().unwrap_or_default();
        }
    }

    /// Returns the right half if the node has split.
    fn edit_below(
        &mut self,
        mut position: usize,
        change: impl FnOnce(&mut Vec<Suggestion>, usize),
    ) -> Option<Self> {
        let right = match Arc::make_mut(&mut self.node) {
            Node::Leaf(items) => {
                reserve(items);
                change(items, position);
                split(items).map(Node::Leaf)
            }
            Node::Branch(children) => {
                let index = child_at(children, &mut position);
                match children[index].edit_below(position, change) {
                    Some(right) => {
                        reserve(children);
                        children.insert(index + 1, right);
                    }
                    None => merge_if_sparse(children, index),
                }
                split(children).map(Node::Branch)
            }
        };
        self.totals = Totals::of(&self.node);
        right.map(Self::new)
    }

    fn width(&self) -> usize {
        match &*self.node {
            Node::Leaf(items) => items.len(),
            Node::Branch(children) => children.len(),
        }
    }

    /// Moves the leaf that has this position, and the nodes that begin with it. Returns how far it
    /// is to the next leaf, or past a subtree that a copy shares.
    pub fn defragment_leaf(
        &mut self,
        mut position: usize,
        defragmenter: &mut Defragmenter,
    ) -> usize {
        let (rest, is_first) = (self.totals.count.saturating_sub(position), position == 0);
        let address = |node: &Arc<Node>| Arc::as_ptr(node).addr();
        if is_first
            && Arc::strong_count(&self.node) == 1
            && defragmenter.should_move(address(&self.node), size_of::<Node>())
        {
            let node = mem::replace(Arc::make_mut(&mut self.node), Node::Leaf(Vec::new()));
            self.node = Arc::new(node);
            defragmenter.note_moved(address(&self.node));
        }
        match Arc::get_mut(&mut self.node) {
            None => rest,
            Some(Node::Leaf(items)) => {
                defragmenter.vector(items);
                items.iter_mut().for_each(|item| item.defragment(defragmenter));
                rest
            }
            Some(Node::Branch(children)) => {
                if is_first {
                    defragmenter.vector(children);
                }
                let index = child_at(children, &mut position);
                children[index].defragment_leaf(position, defragmenter)
            }
        }
    }
}

/// The child that has a position, which it makes relative to that child. The last has all past the end.
fn child_at(children: &[Tree], position: &mut usize) -> usize {
    let mut index = 0;
    while index + 1 < children.len() && *position >= children[index].totals.count {
        *position -= children[index].totals.count;
        index += 1;
    }
    index
}

/// Makes room for one more, without the waste of doubling.
fn reserve<T>(items: &mut Vec<T>) {
    if items.len() == items.capacity() {
        items.reserve_exact(1 + items.len() / 4);
    }
}

fn split<T>(items: &mut Vec<T>) -> Option<Vec<T>> {
    (items.len() > MAX_ITEMS).then(|| {
        let right = items.split_off(items.len() / 2);
        // A new allocation, since shrinking one in place may free nothing.
        let mut left = Vec::with_capacity(items.len());
        left.append(items);
        *items = left;
        right
    })
}

fn merge_if_sparse(children: &mut Vec<Tree>, index: usize) {
    if children[index].totals.count == 0 {
        children.remove(index);
        return;
    }
    if children[index].width() > MAX_ITEMS / 4 {
        return;
    }
    let fits = |left: &usize| {
        let pair = children.get(*left..*left + 2);
        pair.is_some_and(|pair| pair[0].width() + pair[1].width() < MAX_ITEMS)
    };
    let Some(left) = [index.saturating_sub(1), index].into_iter().find(fits) else { return };
    let right = children.remove(left + 1);
    children[left] = Tree::new(match (&*children[left].node, &*right.node) {
        (Node::Leaf(a), Node::Leaf(b)) => Node::Leaf([&a[..], b].concat()),
        (Node::Branch(a), Node::Branch(b)) => Node::Branch([&a[..], b].concat()),
        _ => unreachable!("all leaves are at one depth"),
    });
}
