//! A command's row in the table: its handler, flags, keys and documentation.

use super::flags::*;
use super::{Begin, Call, Find, KeySpec};
use crate::resp::{Outcome, Request};

pub type Handler = fn(&mut Call) -> Outcome;

/// The indexes of a request's keys, and what is done to each.
pub type FoundKeys = Vec<(usize, KeyFlags)>;

/// Gives `None` if the arguments do not add up.
type KeyFinder = fn(Request) -> Option<FoundKeys>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Group {
    #[default]
    Generic,
    String,
    List,
    Hash,
    Set,
    SortedSet,
    Stream,
    Array,
    Bitmap,
    HyperLogLog,
    Geo,
    Json,
    Bloom,
    Cuckoo,
    CountMin,
    TopK,
    TDigest,
    TimeSeries,
    VectorSet,
    Search,
    PubSub,
    Transactions,
    Scripting,
    Connection,
    Cluster,
    Sentinel,
    Server,
}

impl Group {
    pub fn name(self) -> &'static str {
        self.facts().0
    }

    fn facts(self) -> (&'static str, Categories) {
        match self {
            Self::Generic => ("generic", ACL_KEYSPACE),
            Self::String => ("string", ACL_STRING),
            Self::List => ("list", ACL_LIST),
            Self::Hash => ("hash", ACL_HASH),
            Self::Set => ("set", ACL_SET),
            Self::SortedSet => ("sorted-set", ACL_SORTED_SET),
            Self::Stream => ("stream", ACL_STREAM),
            Self::Array => ("array", ACL_ARRAY),
            Self::Bitmap => ("bitmap", ACL_BITMAP),
            Self::HyperLogLog => ("hyperloglog", ACL_HYPERLOGLOG),
            Self::Geo => ("geo", ACL_GEO),
            Self::Json => ("json", ACL_JSON),
            Self::Bloom => ("bf", ACL_BLOOM),
            Self::Cuckoo => ("cf", ACL_CUCKOO),
            Self::CountMin => ("cms", ACL_CMS),
            Self::TopK => ("topk", ACL_TOPK),
            Self::TDigest => ("tdigest", ACL_TDIGEST),
            Self::TimeSeries => ("timeseries", ACL_TIME_SERIES),
            Self::VectorSet => ("vector_set", Categories(0)),
            Self::Search => ("search", ACL_SEARCH),
            Self::PubSub => ("pubsub", Categories(0)),
            Self::Transactions => ("transactions", ACL_TRANSACTION),
            Self::Scripting => ("scripting", ACL_SCRIPTING),
            Self::Connection => ("connection", ACL_CONNECTION),
            Self::Cluster => ("cluster", Categories(0)),
            Self::Sentinel => ("sentinel", Categories(0)),
            Self::Server => ("server", Categories(0)),
        }
    }
}

/// All that is known of a command. Dispatch, COMMAND, prefetching and the reference derive from it.
pub struct Command {
    /// A dense index, for statistics.
    pub id: usize,
    /// In lower case; `client|list` for a subcommand.
    pub name: &'static str,
    /// The number of arguments with the name, or minus the least number.
    pub arity: i32,
    pub handler: Handler,
    /// The index of the first argument after the name.
    pub first_argument: usize,
    pub flags: Flags,
    pub group: Group,
    pub categories: Categories,
    pub key_specs: Vec<KeySpec>,
    pub tips: &'static [&'static str],
    pub subcommands: Vec<Command>,
    pub since: &'static str,
    pub complexity: &'static str,
    /// In the notation of [`super::syntax`].
    pub syntax: &'static str,
    pub summary: &'static str,
    /// Since which version, and what replaces it.
    pub deprecated: Option<(&'static str, &'static str)>,
    key_finder: Option<KeyFinder>,
    needs_io_pause: fn(Request) -> bool,
    takes_group_category: bool,
}

impl Command {
    pub fn new(name: &'static str, arity: i32, handler: Handler, flags: Flags) -> Self {
        Self {
            id: 0,
            name,
            arity,
            handler,
            first_argument: 1 + usize::from(name.contains('|')),
            flags,
            group: Group::default(),
            categories: Categories::default(),
            key_specs: Vec::new(),
            tips: &[],
            subcommands: Vec::new(),
            since: "",
            complexity: "",
            syntax: "",
            summary: "",
            deprecated: None,
            key_finder: None,
            needs_io_pause: |_| true,
            takes_group_category: true,
        }
    }

    /// A command that only holds subcommands. `help` names its HELP, which is written from theirs.
    pub fn container(
        help: &'static str,
        since: &'static str,
        summary: &'static str,
        mut subcommands: Vec<Self>,
    ) -> Self {
        let (name, _) = help.split_once('|').expect("HELP is a subcommand");
        subcommands.push(Self::new(help, 2, reply_with_help, LOADING | STALE).doc(
            since,
            "O(1)",
            "",
            "Lists the subcommands.",
        ));
        let container = Self::new(name, -2, reply_with_help, Flags::default());
        Self {
            subcommands,
            ..container.only_acl(Categories::default()).doc(
                since,
                "Depends on the subcommand",
                "",
                summary,
            )
        }
    }

    /// One key at `index`.
    pub fn key(self, index: usize, flags: KeyFlags) -> Self {
        self.keys(index, 0, 1, flags)
    }

    /// Keys from `first` on. `last` is relative to the first, or to the end if it is negative.
    pub fn keys(self, first: usize, last: isize, step: usize, flags: KeyFlags) -> Self {
        self.key_spec(KeySpec {
            flags,
            begin: Begin::Index(first),
            find: Find::Range { last, step, limit: 0 },
        })
    }

    /// A count at `index`, followed by that many keys.
    pub fn counted_keys(self, index: usize, step: usize, flags: KeyFlags) -> Self {
        self.key_spec(KeySpec { flags, begin: Begin::Index(index), find: Find::Counted { step } })
    }

    pub fn key_spec(mut self, spec: KeySpec) -> Self {
        if !matches!((spec.begin, spec.find), (Begin::Index(_), Find::Range { .. })) {
            self.flags = self.flags | MOVABLE_KEYS;
        }
        self.key_specs.push(spec);
        self
    }

    /// For keys or flags that depend on the arguments in a way that specs cannot say.
    pub fn key_finder(self, finder: KeyFinder) -> Self {
        Self { key_finder: Some(finder), ..self }
    }

    /// Categories beyond those that follow from the group and the flags.
    pub fn acl(self, categories: Categories) -> Self {
        Self { categories, ..self }
    }

    /// Categories in place of the group's.
    pub fn only_acl(self, categories: Categories) -> Self {
        Self { categories, takes_group_category: false, ..self }
    }

    /// For a command of which only some requests need the other actors paused.
    pub fn pauses_io_if(self, needs_io_pause: fn(Request) -> bool) -> Self {
        Self { needs_io_pause, flags: self.flags | PAUSES_IO, ..self }
    }

    /// The command's flags, less those that do not apply to this request.
    #[inline]
    pub fn flags_for(&self, request: Request) -> Flags {
        if self.flags.has(PAUSES_IO) && !(self.needs_io_pause)(request) {
            return Flags(self.flags.0 & !PAUSES_IO.0);
        }
        self.flags
    }

    pub fn tips(self, tips: &'static [&'static str]) -> Self {
        Self { tips, ..self }
    }

    /// `since` is the version of Redis that introduced the command.
    pub fn doc(
        self,
        since: &'static str,
        complexity: &'static str,
        syntax: &'static str,
        summary: &'static str,
    ) -> Self {
        Self { since, complexity, syntax, summary, ..self }
    }

    pub fn deprecated(self, since: &'static str, replacement: &'static str) -> Self {
        Self { deprecated: Some((since, replacement)), ..self }
    }

    /// Fills in what follows from the command's place in the table.
    pub(super) fn register(&mut self, group: Group, next_id: &mut usize) {
        (self.id, self.group) = (*next_id, group);
        *next_id += 1;
        let speed = if self.flags.has(FAST) { ACL_FAST } else { ACL_SLOW };
        let implied = [
            (self.takes_group_category, group.facts().1),
            (self.flags.has(WRITE), ACL_WRITE),
            (self.flags.has(READONLY) && group != Group::Scripting, ACL_READ),
            (self.flags.has(ADMIN), ACL_ADMIN | ACL_DANGEROUS),
            (self.flags.has(PUBSUB), ACL_PUBSUB),
            (self.flags.has(BLOCKING), ACL_BLOCKING),
        ];
        let implied = implied.into_iter().filter(|(applies, _)| *applies);
        self.categories =
            implied.fold(self.categories | speed, |all, (_, category)| all | category);
        self.subcommands.iter_mut().for_each(|subcommand| subcommand.register(group, next_id));
    }

    /// Whether it may change a key where it is replayed. Two reads do: PFCOUNT caches its count, and
    /// TDIGEST.QUANTILE compresses the digest.
    #[inline]
    pub fn changes_data(&self) -> bool {
        self.flags.has(WRITE) || matches!(self.name, "pfcount" | "tdigest.quantile")
    }

    /// The name without its container's.
    pub fn own_name(&self) -> &'static str {
        self.name.split_once('|').map_or(self.name, |(_, name)| name)
    }

    /// The name as it is typed: `CLIENT LIST`.
    pub fn title(&self) -> String {
        self.name.replace('|', " ").to_uppercase()
    }

    #[inline]
    pub fn accepts(&self, argc: usize) -> bool {
        let arity = self.arity.unsigned_abs() as usize;
        argc == arity || (self.arity < 0 && argc > arity)
    }

    /// A guess, for prefetching: most quick commands on a collection name one field or member.
    #[inline]
    pub fn likely_member<'a>(&self, request: Request<'a>) -> Option<&'a [u8]> {
        const LONGEST: usize = 256;
        let index = match self.group {
            Group::SortedSet if self.flags.has(DENYOOM) => request.argc() - 1,
            Group::Hash | Group::Set | Group::SortedSet => 2,
            _ => return None,
        };
        (self.flags.has(FAST) && index < request.argc())
            .then(|| request.arg(index))
            .filter(|member| member.len() <= LONGEST)
    }

    /// Whether its value's type can prefetch by the argument after the key: an item, or a path.
    #[inline]
    pub fn names_item(&self) -> bool {
        matches!(self.group, Group::Json | Group::Bloom | Group::Cuckoo)
    }

    /// Visits the indexes of what decides the request's slot: its keys, or its shard channels.
    /// Gives `None` if the arguments do not add up.
    #[inline]
    pub fn visit_routed(&self, request: Request, mut visit: impl FnMut(usize)) -> Option<()> {
        match self.key_finder {
            Some(finder) if self.flags.has(MOVABLE_KEYS) => {
                finder(request)?.into_iter().for_each(|(index, _)| visit(index))
            }
            _ => {
                for spec in &self.key_specs {
                    spec.positions(request)?.for_each(&mut visit);
                }
            }
        }
        Some(())
    }

    /// The keys that a guard must judge. If the arguments do not add up, any of them may be one,
    /// except a script's: it reaches keys only through commands that are judged themselves.
    pub fn possible_keys(&self, request: Request) -> FoundKeys {
        self.find_keys(request).unwrap_or_else(|| {
            if self.flags.has(RUNS_SCRIPT) {
                return Vec::new();
            }
            let flags = self.key_specs.iter().fold(KeyFlags::default(), |all, it| all | it.flags);
            (self.first_argument..request.argc()).map(|index| (index, flags)).collect()
        })
    }

    /// The request's keys, or `None` if its arguments do not add up.
    pub fn find_keys(&self, request: Request) -> Option<FoundKeys> {
        if let Some(finder) = self.key_finder {
            return finder(request);
        }
        let mut keys = Vec::new();
        for spec in self.key_specs.iter().filter(|spec| !spec.flags.has(NOT_KEY)) {
            keys.extend(spec.positions(request)?.map(|index| (index, spec.flags)));
        }
        Some(keys)
    }
}

fn reply_with_help(call: &mut Call) -> Outcome {
    let container = super::find_original(call.command.family_name().as_bytes())
        .expect("HELP is reached through its container");
    call.reply.array(1 + 2 * container.subcommands.len())?;
    call.reply.status(&format!(
        "{} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:",
        container.title()
    ))?;
    container.subcommands.iter().try_for_each(|subcommand| {
        let usage = format!(
            "{} {}",
            subcommand.own_name().to_uppercase(),
            super::syntax::display(subcommand.syntax)
        );
        call.reply.status(usage.trim_end())?;
        call.reply.status(&format!("    {}", subcommand.summary))
    })
}
