//! VADD, VREM and VSETATTR.

use super::{BAD_VECTOR, MAX_EFFORT, Stored, dimension_mismatch, is_finite, positive, vector};
use crate::commands::prelude::*;
use crate::types::hnsw::NodeId;
use crate::types::vector_set::{
    DEFAULT_M, M_RANGE, MAX_DIMENSIONS, MAX_PROJECTION, Quantization, Space, VectorSet,
};

/// Redis sends no notification for these commands.
const EVENT: Event = Event::SILENT;

struct Addition<'a> {
    reduced: Option<usize>,
    vector: Vec<f32>,
    name: &'a [u8],
    attributes: Option<&'a [u8]>,
    quantization: Quantization,
    effort: usize,
    m: usize,
}

impl<'a> Addition<'a> {
    fn parse(call: &mut Call<'a>) -> Outcome<Self> {
        let reduced = call.args.eat("REDUCE").then(|| positive(&mut call.args, MAX_DIMENSIONS));
        let reduced = reduced.map(|it| it.ok_or(BAD_VECTOR)).transpose()?;
        let vector = vector(&mut call.args).filter(|it| reduced.unwrap_or(0) <= it.len());
        // Redis takes infinite numbers, and its replica must not stop at them.
        let vector = vector.filter(|it| call.db.is_replaying || is_finite(it)).ok_or(BAD_VECTOR)?;
        let name = call.args.bytes().map_err(|_| call.wrong_arity())?;
        let (quantization, args) = (Quantization::Byte, &mut call.args);
        let mut this = Self {
            reduced,
            vector,
            name,
            attributes: None,
            quantization,
            effort: 200,
            m: DEFAULT_M,
        };
        while let Some(option) = args.keyword() {
            match (&*option, args.is_done()) {
                // It asks for a search on another thread, which would give the same links.
                ("CAS", _) => {}
                ("NOQUANT", _) => this.quantization = Quantization::None,
                ("Q8", _) => this.quantization = Quantization::Byte,
                ("BIN", _) => this.quantization = Quantization::Bit,
                ("SETATTR", false) => this.attributes = Some(args.bytes()?),
                ("EF", false) => {
                    this.effort = positive(args, MAX_EFFORT).ok_or(Error::new("invalid EF"))?
                }
                ("M", false) => {
                    let m = positive(args, usize::MAX).filter(|m| M_RANGE.contains(m));
                    this.m = m.ok_or(Error::new("invalid M"))?;
                }
                _ => return Err(Error::new("invalid option after element")),
            }
        }
        Ok(this)
    }

    fn check_against(&self, set: &VectorSet) -> Outcome {
        let (given, space) = (self.vector.len(), &set.space);
        let projected = space.projected_dimensions();
        Err(match projected {
            _ if self.quantization != space.quantization => {
                Error::new("asked quantization mismatch with existing vector set")
            }
            _ if self.m != set.m => Error::new("asked M value mismatch with existing vector set"),
            None if given != space.dimensions => dimension_mismatch(given, set),
            None if self.reduced.is_some() => {
                Error::new("cannot add projection to existing set without projection")
            }
            Some(_) if self.reduced != Some(space.dimensions) => dimension_mismatch(given, set),
            Some(expected) if given != expected => Error::new(format!(
                "Input dimension mismatch for projection - got {given} but projection expects {expected}"
            )),
            _ if set.graph.node_count() == NodeId::MAX - 1 => Error::new("the vector set is full"),
            _ => return Ok(()),
        })
    }

    fn new_set(&self) -> Outcome<VectorSet> {
        if self.reduced.unwrap_or(0) * self.vector.len() > MAX_PROJECTION {
            let limit =
                format!("REDUCE's dimensions times the vector's may be at most {MAX_PROJECTION}");
            return Err(Error::new(limit));
        }
        Ok(VectorSet::new(Space::new(self.vector.len(), self.reduced, self.quantization), self.m))
    }

    fn add_to(self, set: &mut VectorSet) -> bool {
        set.set(self.name, &set.space.project(self.vector), self.attributes, self.effort)
    }
}

fn vadd(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let addition = Addition::parse(call)?;
    let Some(set) = call.db.inspect_as::<Stored>(key)? else {
        let mut set = Box::new(addition.new_set()?);
        addition.add_to(&mut set);
        call.db.store(key, set, EVENT);
        return call.reply.boolean(true);
    };
    addition.check_against(set)?;
    let mut set = call.db.edit::<Stored>(key, EVENT)?.expect("it has just been found");
    let is_new = addition.add_to(&mut set);
    set.changed_if(true);
    call.reply.boolean(is_new)
}

/// Changes the element that the next two arguments name, and replies whether there is one.
fn change(call: &mut Call, change: impl FnOnce(&mut VectorSet, NodeId)) -> Outcome {
    let (key, name) = (call.args.key()?, call.args.bytes()?);
    let Some(mut set) = call.db.edit::<Stored>(key, EVENT)? else {
        return call.reply.boolean(false);
    };
    let is_found = set.find(name).map(|node| change(&mut set, node)).is_some();
    set.changed_if(is_found);
    call.reply.boolean(is_found)
}

fn vsetattr(call: &mut Call) -> Outcome {
    let attributes = call.args.request().arg(3);
    change(call, |set, node| set.set_attributes(node, attributes))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("vadd", -5, vadd, WRITE | DENYOOM).key(1, RW | UPDATE)
            .doc("8.0.0", "O(log N)", "key [REDUCE dimensions:int] <FP32 blob | VALUES count:int number:double...> element [CAS] [NOQUANT | Q8 | BIN] [EF effort:int] [SETATTR attributes] [M links:int]", "Adds an element to a vector set, or gives it a new vector."),
        Command::new("vrem", 3, |call| change(call, VectorSet::remove), WRITE).key(1, RW | DELETE)
            .doc("8.0.0", "O(log N)", "key element", "Removes an element from a vector set."),
        Command::new("vsetattr", 4, vsetattr, WRITE | DENYOOM | FAST).key(1, RW | UPDATE)
            .doc("8.0.0", "O(log N)", "key element attributes", "Sets the JSON that filters see of an element. An empty string removes it."),
    ]
}
