//! The trait through which the rest of the server handles every data type but the string.

use std::io::{self, BufRead};

use super::capture::{Fragment, ValueHeader};
use super::{Decoder, Defragmenter, NEVER, PrefetchStep};
use crate::codec::rdb::{Encoder, RdbType, Sink, Unsupported, ValueEncoder, Version};
use crate::codec::{CommandWriter, DecodeResult, Digest};

/// A type of value that a key can hold. To add one, implement this and add a line to the list in
/// `value.rs`.
///
/// The defaults suit a type whose values are small enough to copy, save and free in one step. A
/// type whose values can grow large also overrides the methods under "Large values".
pub trait DataType: Clone + Send + Sync + 'static {
    /// What TYPE replies, and what `SCAN … TYPE` takes.
    const NAME: &'static str;
    /// The RDB layouts that [`Self::read_rdb`] reads. By default the first is the one written.
    const RDB_TYPES: &'static [RdbType];
    /// Redis's number for the type, which is part of a digest. All module types share the default.
    const DIGEST_CODE: u32 = 5;
    /// The name of its histogram in `INFO KEYSIZES`, if it has one. See [`Self::size`].
    const SIZES_NAME: Option<&'static str> = None;

    /// The bytes that it has allocated, estimated from so many of its elements or chunks.
    fn heap_bytes(&self, samples: usize) -> usize;

    /// Reads a value whose layout is one of [`Self::RDB_TYPES`]. The bytes may be anything.
    fn read_rdb(input: &mut Decoder<impl BufRead>, rdb_type: RdbType) -> DecodeResult<Self>;

    /// Writes the value in the layout that [`Self::rdb_type`] gives for the encoder's version.
    fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()>;

    /// The layout in which it is written to a file of this version.
    fn rdb_type(&self, _: Version) -> Result<RdbType, Unsupported> {
        Ok(Self::RDB_TYPES[0])
    }

    /// The oldest of Redis's RDB versions, from the baseline on, that holds the value as it is now.
    /// The keyspace asks before and after every write, so it must take constant time.
    #[inline]
    fn oldest_rdb_version(&self) -> Version {
        Version::BASELINE
    }

    /// Writes the commands that rebuild the value. The default is one RESTORE.
    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        out.start("RESTORE").int(0).end_with(&payload_of(self)?)
    }

    /// Adds the value to a digest. The default serves if equal values have equal RDB forms.
    fn digest(&self, digest: Digest) -> Digest {
        digest.then(payload_of(self).expect("a value fits the version that it names"))
    }

    /// What OBJECT ENCODING replies: Redis's name for the corresponding form.
    fn encoding(&self) -> &'static str {
        "raw"
    }

    /// Whether a command that leaves it in this state deletes the key, as with an empty list.
    #[inline]
    fn should_delete_key(&self) -> bool {
        false
    }

    /// Its number of elements, if it has a [`Self::SIZES_NAME`].
    #[inline]
    fn size(&self) -> Option<usize> {
        None
    }

    /// One short step of defragmentation. It starts at cursor 0, and returns where to go on.
    fn defragment(&mut self, _cursor: usize, _: &mut Defragmenter) -> Option<usize> {
        None
    }

    /// No part of the value expires before this time.
    #[inline]
    fn due(&self) -> i64 {
        NEVER
    }

    /// 0 for a value that its database's indexes need not know of. Otherwise a number that changes
    /// whenever what they know of it does. It is asked before and after every write.
    #[inline]
    fn index_stamp(&self) -> u8 {
        0
    }

    // Large values

    /// Roughly how many allocations a drop would free. With many, another thread drops it.
    fn allocations(&self) -> usize {
        1
    }

    /// A copy for COPY, MIGRATE or a snapshot. That of a large value should share its chunks until
    /// one side writes, so that it is quick to make at any size.
    fn share(&mut self) -> Self {
        self.clone()
    }

    /// Begins to hand the value to a snapshot in fragments; see [`super::capture`]. With `None`, the
    /// snapshot takes it whole instead, by [`Self::share`], and the next two are not called.
    fn begin_capture(&mut self, _first: &mut Fragment) -> Option<Box<dyn ValueHeader>> {
        None
    }

    /// Hands over what writes have set aside, and then further unsaved elements until
    /// [`Fragment::effort`] reaches `effort`. Returns whether none is left.
    fn capture(&mut self, _out: &mut Fragment, _effort: usize) -> bool {
        true
    }

    /// Forgets which elements are unsaved: the snapshot has them all, or has been abandoned.
    fn end_capture(&mut self) {}

    /// Starts loading what a lookup of the member with this hash will read.
    #[inline]
    fn prefetch_step(&self, _hash: u64, _: PrefetchStep) {}

    /// Starts loading what a command will read that has this argument after the key. It is for
    /// types that have no table of members; see `Command::names_item`.
    #[inline]
    fn prefetch_item(&self, _item: &[u8]) {}
}

fn payload_of(value: &impl DataType) -> io::Result<Vec<u8>> {
    let version = value.oldest_rdb_version();
    let encoder = Encoder::new(Sink::new(Vec::new(), false, true), version);
    encoder.write_payload(value.rdb_type(version)?, |out| value.write_rdb(out))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::rdb::{ModuleId, Source};
    use crate::settings::Settings;

    /// The fields of a count-min sketch, with nothing but what the trait requires.
    #[derive(Clone, Debug, PartialEq)]
    struct Sketch {
        numbers: [u64; 3],
        counters: Vec<u8>,
    }

    impl DataType for Sketch {
        const NAME: &'static str = "CMSk-TYPE";
        const RDB_TYPES: &'static [RdbType] = &[RdbType::Module(ModuleId::new(b"CMSk-TYPE", 0))];

        fn heap_bytes(&self, _: usize) -> usize {
            self.counters.capacity()
        }

        fn read_rdb(input: &mut Decoder<impl BufRead>, _: RdbType) -> DecodeResult<Self> {
            let source = &mut input.source;
            let numbers =
                [source.module_integer()?, source.module_integer()?, source.module_integer()?];
            Ok(Self { numbers, counters: source.module_string()?.into() })
        }

        fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()> {
            self.numbers.iter().for_each(|number| out.sink.module_integer(*number));
            out.sink.module_string(&self.counters)
        }
    }

    /// What RedisBloom dumps for a sketch of one counter that stands at 5, without the footer.
    const DUMPED: &[u8] =
        b"\x07\x81\x08\xc4\xa4\xf96\x0f\x10\x00\x02\x01\x02\x01\x02\x05\x05\x04\x05\0\0\0\0";

    #[test]
    fn a_module_type_is_written_and_read_as_its_module_does() {
        let sketch = Sketch { numbers: [1, 1, 5], counters: vec![5, 0, 0, 0] };
        let payload = payload_of(&sketch).unwrap();
        assert_eq!(&payload[..payload.len() - 10], DUMPED);

        let limits = Settings::defaults().encoding_limits();
        let mut input = Decoder::new(Source::new(&DUMPED[1..], 100), Version::BASELINE, limits);
        let id = ModuleId(input.source.number().unwrap());
        assert_eq!((id.to_string().as_str(), id.version()), ("CMSk-TYPE", 0));
        assert_eq!(Sketch::read_rdb(&mut input, RdbType::Module(id)).unwrap(), sketch);
        input.source.module_end().unwrap();

        let mut commands = Vec::new();
        sketch.write_commands(&mut CommandWriter::new(&mut commands, b"k")).unwrap();
        let start = b"*4\r\n$7\r\nRESTORE\r\n$1\r\nk\r\n$1\r\n0\r\n$33\r\n";
        assert_eq!(commands, [start, &payload[..], b"\r\n"].concat());
    }

    #[test]
    fn a_module_type_reads_its_earlier_encodings_and_no_others() {
        let module = |name, version| RdbType::Module(ModuleId::new(name, version));
        let reads = [(b"ReJSON-RL", 2), (b"ReJSON-RL", 3), (b"ReJSON-RL", 4), (b"ReJSON-RM", 3)]
            .map(|(name, version)| module(b"ReJSON-RL", 3).reads(module(name, version)));
        assert_eq!(reads, [true, true, false, false]);
    }
}
