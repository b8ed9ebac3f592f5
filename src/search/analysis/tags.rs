//! Cuts a value into tags.

use super::fold_case;
use crate::search::schema::TagOptions;

/// Gives empty tags too. A value that is not split keeps the white space around it.
pub fn split_tags(text: &[u8], options: TagOptions, mut each: impl FnMut(&[u8])) {
    let mut give =
        |tag: &[u8]| if options.is_case_sensitive { each(tag) } else { each(&fold_case(tag)) };
    match options.separator {
        Some(separator) => text.split(|&it| it == separator).for_each(|it| give(it.trim_ascii())),
        None => give(text),
    }
}
