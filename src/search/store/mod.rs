//! The containers that indexes are made of. None ever moves all of its items at once, and each
//! gives memory back as items go.

mod column;
mod names;
mod sorted_list;

pub use column::Column;
pub use names::{Name, Names};
pub use sorted_list::{Place, SortedList};
