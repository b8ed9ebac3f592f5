//! The arguments of FT.CREATE and FT.ALTER.

use super::arguments::{self, bad_arguments, choice, count, counted, error, number, word};
use crate::commands::prelude::*;
use crate::search::analysis::fold_case;
use crate::search::schema::*;
use crate::settings::Choice;
use crate::text::excerpt;
use crate::text::number::parse_f64;

/// Parses all that follows the command's name.
pub fn parse_definition(args: &mut Args) -> Outcome<Definition> {
    let mut it = Definition::new(args.bytes()?, KeyType::Hash);
    loop {
        let option = args.keyword().ok_or(Error::fixed("No schema found"))?;
        match &*option {
            "SCHEMA" => break,
            "ON" => {
                let name = word(args, &option)?;
                it.key_type = KeyType::from_word(name)
                    .map_err(|_| error(format_args!("Invalid rule type: {}", shown(name))))?;
            }
            "PREFIX" => {
                it.prefixes = counted(args, &option)?.map(Vec::from).collect();
                it.prefixes.resize(it.prefixes.len().max(1), Vec::new());
            }
            "FILTER" => it.filter = Some(word(args, &option)?.into()),
            "LANGUAGE" => {
                let language = Language::parse(word(args, &option)?);
                it.language = language.ok_or(Error::fixed("Invalid language"))?;
            }
            "SCORE" => {
                let score = parse_f64(word(args, &option)?).filter(|it| (0.0..=1.0).contains(it));
                it.score = score.ok_or(Error::fixed("Invalid score"))?;
            }
            "LANGUAGE_FIELD" => it.language_field = Some(word(args, &option)?.into()),
            "SCORE_FIELD" => it.score_field = Some(word(args, &option)?.into()),
            "PAYLOAD_FIELD" => it.payload_field = Some(word(args, &option)?.into()),
            "TEMPORARY" => {
                let seconds = Some(arguments::integer(args, &option)?).filter(|it| *it != -1);
                it.idle_seconds = seconds.map(|it| it.clamp(0, i64::MAX / 1000) as u64);
            }
            "STOPWORDS" => {
                let words = counted(args, &option)?.map(|word| fold_case(word).into_owned());
                let words: std::collections::BTreeSet<_> = words.collect();
                it.stop_words = Some(words.into_iter().collect());
            }
            "INDEXALL" => {
                let is_on = args.one_of(&[("ENABLE", true), ("DISABLE", false)]);
                let refusal = |_| bad_arguments(&option, "use ENABLE or DISABLE");
                it.flags.set(IndexFlags::INDEX_ALL, is_on.map_err(refusal)?);
            }
            "NOOFFSETS" => it.flags |= IndexFlags::NO_OFFSETS | IndexFlags::NO_HIGHLIGHT,
            "NOHL" => it.flags |= IndexFlags::NO_HIGHLIGHT,
            "NOFIELDS" => it.flags |= IndexFlags::NO_FIELDS,
            "NOFREQS" => it.flags |= IndexFlags::NO_FREQUENCIES,
            "MAXTEXTFIELDS" => it.flags |= IndexFlags::MAX_TEXT_FIELDS,
            "SKIPINITIALSCAN" => it.flags |= IndexFlags::SKIP_INITIAL_SCAN,
            // RediSearch has retired these, and still takes them.
            "ASYNC" | "NOSCOREIDX" => {}
            _ => return Err(error(format_args!("Unknown argument `{}`", option.typed()))),
        }
    }
    if args.is_done() {
        return Err(Error::fixed("Fields arguments are missing"));
    }
    it.fields = parse_fields(args, it.key_type)?;
    if it.has_many_text_fields() {
        it.flags |= IndexFlags::MAX_TEXT_FIELDS;
    }
    it.check().map_err(error)?;
    Ok(it)
}

fn shown(text: &[u8]) -> impl std::fmt::Display {
    excerpt(text, 256)
}

/// It stops at one more than a schema may have.
pub fn parse_fields(args: &mut Args, key_type: KeyType) -> Outcome<Vec<Field>> {
    let fields = std::iter::from_fn(|| (!args.is_done()).then(|| parse_field(args, key_type)));
    fields.take(MAX_FIELDS + 1).collect()
}

/// Options must come in this order, since any other word is the next field's name.
fn parse_field(args: &mut Args, key_type: KeyType) -> Outcome<Field> {
    let identifier = args.bytes()?;
    let name = if args.eat("AS") { required(args, "AS")? } else { identifier };
    let Some(kind) = args.keyword() else {
        return Err(error(format_args!("Field `{}` does not have a type", shown(name))));
    };
    let mut flags = FieldFlags::empty();
    let kind = match &*kind {
        "TEXT" => FieldKind::Text(text_options(args, &mut flags)?),
        "TAG" => FieldKind::Tag(tag_options(args, key_type, &mut flags)?),
        "NUMERIC" => FieldKind::Numeric,
        "GEO" => FieldKind::Geo,
        "GEOSHAPE" => {
            FieldKind::GeoShape(args.one_of(Coordinates::WORDS).unwrap_or(Coordinates::Spherical))
        }
        "VECTOR" => FieldKind::Vector(vector_options(args)?),
        _ => return Err(error(format_args!("Invalid field type for field `{}`", shown(name)))),
    };
    if args.eat("INDEXMISSING") {
        flags |= FieldFlags::INDEX_MISSING;
    }
    let is_never_normalised = key_type == KeyType::Json
        || matches!(
            kind,
            FieldKind::Numeric | FieldKind::Tag(TagOptions { is_case_sensitive: true, .. })
        );
    while !matches!(kind, FieldKind::Vector(_)) && !args.is_done() {
        if args.eat("SORTABLE") {
            flags |= FieldFlags::SORTABLE;
            if args.eat("UNF") || is_never_normalised {
                flags |= FieldFlags::UNNORMALISED;
            }
        } else if args.eat("NOINDEX") {
            flags |= FieldFlags::NO_INDEX;
        } else {
            break;
        }
    }
    if flags.contains(FieldFlags::NO_INDEX | FieldFlags::INDEX_MISSING) {
        return Err(error(format_args!(
            "'Field `{}` cannot be defined with both `NOINDEX` and `INDEXMISSING`'",
            shown(name)
        )));
    }
    Ok(Field { identifier: identifier.into(), name: name.into(), kind, flags })
}

fn required<'a>(args: &mut Args<'a>, option: &str) -> Outcome<&'a [u8]> {
    args.next().ok_or_else(|| error(format_args!("{option} requires an argument")))
}

/// Takes one of the options that text and tags share, if that is next.
fn eat_flag(args: &mut Args, flags: &mut FieldFlags) -> bool {
    let flag = args.one_of(&[
        ("WITHSUFFIXTRIE", FieldFlags::SUFFIX_TRIE),
        ("INDEXEMPTY", FieldFlags::INDEX_EMPTY),
        ("INDEXMISSING", FieldFlags::INDEX_MISSING),
    ]);
    flag.map(|flag| *flags |= flag).is_ok()
}

fn text_options(args: &mut Args, flags: &mut FieldFlags) -> Outcome<TextOptions> {
    const UNKNOWN_MATCHER: Error = Error::fixed(
        "Matcher Format: <2 chars algorithm>:<2 chars language>. Support algorithms: double \
         metaphone (dm). Supported languages: English (en), French (fr), Portuguese (pt) and \
         Spanish (es)",
    );
    let mut options = TextOptions { weight: 1.0, is_stemmed: true, is_phonetic: false };
    loop {
        if args.eat("NOSTEM") {
            options.is_stemmed = false;
        } else if args.eat("WEIGHT") {
            options.weight = number(args, "weight", ..)?;
        } else if args.eat("PHONETIC") {
            let (b"dm:en" | b"dm:fr" | b"dm:pt" | b"dm:es") = required(args, "PHONETIC")? else {
                return Err(UNKNOWN_MATCHER);
            };
            options.is_phonetic = true;
        } else if !eat_flag(args, flags) {
            return Ok(options);
        }
    }
}

fn tag_options(args: &mut Args, key_type: KeyType, flags: &mut FieldFlags) -> Outcome<TagOptions> {
    let separator = (key_type == KeyType::Hash).then_some(b',');
    let mut options = TagOptions { separator, is_case_sensitive: false };
    loop {
        if args.eat("SEPARATOR") {
            options.separator = match required(args, "SEPARATOR")? {
                // In files, 0 says that there is none.
                [separator @ 1..=u8::MAX] => Some(*separator),
                other => {
                    return Err(error(format_args!(
                        "Tag separator must be a single character. Got `{}`",
                        shown(other)
                    )));
                }
            };
        } else if args.eat("CASESENSITIVE") {
            options.is_case_sensitive = true;
        } else if !eat_flag(args, flags) {
            return Ok(options);
        }
    }
}

fn vector_options(args: &mut Args) -> Outcome<VectorOptions> {
    const ALGORITHM: &str = "vector similarity algorithm";
    word(&mut args.clone(), ALGORITHM)?;
    let algorithm = ["FLAT", "HNSW", "SVS-VAMANA"].into_iter().find(|name| args.eat(name));
    let algorithm = algorithm.ok_or_else(|| bad_arguments(ALGORITHM, "Unknown argument"))?;
    let expected = count(args, "vector similarity number of parameters", ..)?;
    if expected % 2 == 1 {
        return Err(error(format_args!(
            "Bad number of arguments for vector similarity index: got {expected} but expected \
             even number as algorithm parameters (should be submitted as named arguments)"
        )));
    }
    let (mut element, mut dimensions, mut metric) = (None, None, None);
    let mut graph = GraphOptions::DEFAULT;
    let mut vamana = VamanaOptions { max_degree: 2 * graph.m, ..VamanaOptions::default() };
    for given in (0..expected).step_by(2) {
        let Some(option) = args.keyword() else {
            return Err(error(format_args!("Expected {expected} parameters but got {given}")));
        };
        let named = |name: &str| format!("vector similarity {algorithm} index {name}");
        let positive = |args: &mut Args, name: &str| count(args, &named(name), 1..);
        match (algorithm, &*option) {
            (_, "TYPE") => element = Some(choice(args, &named("type"))?),
            (_, "DIM") => dimensions = Some(positive(args, "dim")?),
            (_, "DISTANCE_METRIC") => metric = Some(choice(args, &named("metric"))?),
            // Storage grows as it is needed.
            ("FLAT" | "HNSW", "INITIAL_CAP") => _ = count(args, &named("initial cap"), ..)?,
            ("FLAT", "BLOCK_SIZE") => _ = positive(args, "blocksize")?,
            ("HNSW", "M") => graph.m = positive(args, "m")?,
            ("HNSW", "EF_CONSTRUCTION") | ("SVS-VAMANA", "CONSTRUCTION_WINDOW_SIZE") => {
                graph.ef_construction = positive(args, "efConstruction")?
            }
            ("HNSW", "EF_RUNTIME") | ("SVS-VAMANA", "SEARCH_WINDOW_SIZE") => {
                graph.ef_runtime = positive(args, "efRuntime")?
            }
            ("HNSW" | "SVS-VAMANA", "EPSILON") => {
                graph.epsilon = number(args, &named("epsilon"), 0.0..)?
            }
            ("SVS-VAMANA", "GRAPH_MAX_DEGREE") => vamana.max_degree = positive(args, &option)?,
            ("SVS-VAMANA", "REDUCE") => vamana.reduced_dimensions = positive(args, &option)?,
            ("SVS-VAMANA", "TRAINING_THRESHOLD") => {
                vamana.training_threshold = positive(args, &option)?
            }
            ("SVS-VAMANA", "COMPRESSION") => {
                let known = VamanaOptions::COMPRESSIONS.iter().find(|(name, _)| args.eat(name));
                let unknown = || bad_arguments(&named(&option), "Unknown argument");
                vamana.compression = Some(*known.ok_or_else(unknown)?);
            }
            _ => return Err(bad_arguments(&format!("algorithm {algorithm}"), &option.typed())),
        }
    }
    let missing = |name| {
        error(format_args!(
            "Missing mandatory parameter: cannot create {algorithm} index without specifying \
             {name} argument"
        ))
    };
    Ok(VectorOptions {
        element: element.ok_or_else(|| missing("TYPE"))?,
        dimensions: dimensions.ok_or_else(|| missing("DIM"))?,
        metric: metric.ok_or_else(|| missing("DISTANCE_METRIC"))?,
        graph: match algorithm {
            "FLAT" => None,
            "HNSW" => Some(graph),
            _ => Some(GraphOptions {
                m: vamana.max_degree.div_ceil(2),
                vamana: Some(vamana),
                ..graph
            }),
        },
    })
}
