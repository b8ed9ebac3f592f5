//! The list of data types, and the enums that are generated from it.

use std::io::{self, BufRead};

use super::capture::{Fragment, ValueHeader};
use super::{DataType, Decoder, Defragmenter, PrefetchStep, RecordObject, string};
use crate::codec::rdb::{ModuleId, RdbType, Unsupported, ValueEncoder, Version};
use crate::codec::{CommandWriter, DecodeResult, Digest};

/// A [`DataType`] that is in the list, and so has a variant in [`Value`] and in [`Kind`].
pub trait Stored: DataType + Into<Value> {
    const KIND: Kind;

    fn of(value: &Value) -> Option<&Self>;

    fn of_mut(value: &mut Value) -> Option<&mut Self>;
}

/// Gives [`Value`] a method that calls the [`DataType`] method of the same name.
macro_rules! forward {
    ([$($variant:ident)*] $name:ident $call:tt, $this:ident, $($signature:tt)*) => {
        #[inline]
        pub fn $name $($signature)* {
            match $this { $(Self::$variant(value) => value.$name $call,)* }
        }
    };
}

macro_rules! data_types {
    ($($variant:ident($type:ty),)*) => {
        /// The type of a key's value.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Kind {
            String,
            $($variant,)*
        }

        impl Kind {
            pub const ALL: &[Self] = &[Self::String, $(Self::$variant,)*];

            /// See [`DataType::NAME`].
            pub fn name(self) -> &'static str {
                [string::NAME, $(<$type>::NAME,)*][self as usize]
            }

            /// See [`DataType::SIZES_NAME`].
            pub fn sizes_name(self) -> Option<&'static str> {
                [Some(string::SIZES_NAME), $(<$type>::SIZES_NAME,)*][self as usize]
            }

            /// Whether Redis has it as a module's type.
            #[inline]
            pub fn is_module(self) -> bool {
                const ALL: &[bool] = &[false, $(matches!(<$type>::RDB_TYPES[0], RdbType::Module(_)),)*];
                ALL[self as usize]
            }

            /// Whether any data type has this module type's name, in whatever version.
            pub fn has_module_type(id: ModuleId) -> bool {
                let mut all = [$(<$type>::RDB_TYPES,)*].into_iter().flatten();
                all.any(|own| matches!(own, RdbType::Module(own) if own.is_same_type(id)))
            }

            pub(super) fn digest_code(self) -> u32 {
                [string::DIGEST_CODE, $(<$type>::DIGEST_CODE,)*][self as usize]
            }
        }

        /// Any value but a string. Strings live in the [`super::Record`] itself.
        #[derive(Clone)]
        pub enum Value {
            $($variant($type),)*
        }

        impl Value {
            #[inline]
            pub fn kind(&self) -> Kind {
                match self { $(Self::$variant(_) => Kind::$variant,)* }
            }

            pub(super) fn share(&mut self) -> Self {
                match self { $(Self::$variant(value) => value.share().into(),)* }
            }

            /// `None` if no data type reads this layout.
            pub(super) fn read_rdb(
                input: &mut Decoder<impl BufRead>,
                found: RdbType,
            ) -> Option<DecodeResult<Self>> {
                $(if <$type>::RDB_TYPES.iter().any(|own| own.reads(found)) {
                    return Some(<$type>::read_rdb(input, found).map(Self::$variant));
                })*
                None
            }

            data_types!(@methods [$($variant)*]);
        }

        impl RecordObject for Value {
            const IS_KEY: bool = true;

            #[inline]
            fn due(&self) -> i64 {
                match self { $(Self::$variant(value) => value.due(),)* }
            }
        }

        $(
            impl From<$type> for Value {
                fn from(value: $type) -> Self {
                    Self::$variant(value)
                }
            }

            impl Stored for $type {
                const KIND: Kind = Kind::$variant;

                #[inline]
                fn of(value: &Value) -> Option<&Self> {
                    if let Value::$variant(value) = value { Some(value) } else { None }
                }

                #[inline]
                fn of_mut(value: &mut Value) -> Option<&mut Self> {
                    if let Value::$variant(value) = value { Some(value) } else { None }
                }
            }
        )*
    };
    (@methods $all:tt) => {
        forward!($all heap_bytes(samples), self, (&self, samples: usize) -> usize);
        forward!($all write_rdb(out), self, (&self, out: &mut ValueEncoder) -> io::Result<()>);
        forward!($all rdb_type(of), self, (&self, of: Version) -> Result<RdbType, Unsupported>);
        forward!($all oldest_rdb_version(), self, (&self) -> Version);
        forward!($all write_commands(out), self, (&self, out: &mut CommandWriter) -> io::Result<()>);
        forward!($all digest(digest), self, (&self, digest: Digest) -> Digest);
        forward!($all encoding(), self, (&self) -> &'static str);
        forward!($all should_delete_key(), self, (&self) -> bool);
        forward!($all size(), self, (&self) -> Option<usize>);
        forward!($all defragment(at, with), self, (&mut self, at: usize, with: &mut Defragmenter) -> Option<usize>);
        forward!($all index_stamp(), self, (&self) -> u8);
        forward!($all allocations(), self, (&self) -> usize);
        forward!($all begin_capture(first), self, (&mut self, first: &mut Fragment) -> Option<Box<dyn ValueHeader>>);
        forward!($all capture(out, effort), self, (&mut self, out: &mut Fragment, effort: usize) -> bool);
        forward!($all end_capture(), self, (&mut self));
        forward!($all prefetch_step(hash, step), self, (&self, hash: u64, step: PrefetchStep));
        forward!($all prefetch_item(item), self, (&self, item: &[u8]));
    };
}

// A line for each data type, in the order in which INFO lists them.
data_types! {
    List(super::list::List),
    Set(super::set::Set),
    SortedSet(super::sorted_set::SortedSet),
    Hash(super::hash::Hash),
    Stream(super::stream::Stream),
    Array(super::array::Array),
    Json(super::json::Json),
    Bloom(super::probabilistic::Bloom),
    Cuckoo(super::probabilistic::Cuckoo),
    CountMin(super::probabilistic::CountMin),
    TopK(super::probabilistic::TopK),
    TDigest(super::probabilistic::TDigest),
    VectorSet(Box<super::vector_set::VectorSet>),
    TimeSeries(super::time_series::TimeSeries),
    Suggestions(super::suggestions::Suggestions),
}

// Every key that is no string holds a `Value`, so a large type belongs in a `Box`. The variant
// takes one byte, which leaves room for 256 types of up to 15 unaligned bytes or one pointer.
const _: () = assert!(size_of::<Value>() <= 16);
