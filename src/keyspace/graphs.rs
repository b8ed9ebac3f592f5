//! The vector graphs of every database's indexes, on their way to a file and back.

use super::{Db, Keyspace};
use crate::formats::graphs::Place;
use crate::search::fields::Content;
use crate::search::fields::vector::{GraphPiece, SharedGraph};
use crate::text::excerpt;

impl Keyspace {
    /// Whether the background has finished links that the next load would have to make again.
    pub fn are_graphs_due(&self) -> bool {
        let indexes = self.dbs.iter().flat_map(|db| db.catalog.iter());
        let mut fields = indexes
            .flat_map(|index| &index.fields)
            .filter_map(|it| match &it.content {
                Content::Vectors(vectors) if vectors.is_unsaved() => Some(vectors),
                _ => None,
            })
            .peekable();
        fields.peek().is_some() && fields.all(|vectors| !vectors.has_work())
    }

    pub fn share_graphs(&mut self) -> Vec<(Place, SharedGraph)> {
        let mut graphs = Vec::new();
        for (db, catalog) in self.dbs.iter_mut().map(|db| &mut db.catalog).enumerate() {
            for index in catalog.iter_mut() {
                let id = index.id().clone();
                for (field, content) in
                    index.fields.iter_mut().map(|it| &mut it.content).enumerate()
                {
                    if let Content::Vectors(vectors) = content
                        && let Some(graph) = vectors.share_graph()
                    {
                        graphs.push((Place { db, index: id.name().into(), field }, graph));
                    }
                }
            }
        }
        graphs
    }

    /// A graph whose field has gone is passed over.
    pub fn restore_graph(&mut self, place: &Place, piece: GraphPiece) {
        let Some(Db { table, catalog, .. }) = self.dbs.get_mut(place.db) else { return };
        let id = catalog.named(&place.index).map(|index| index.id().clone());
        let Some(index) = id.and_then(|id| catalog.get_mut(&id)) else { return };
        if let GraphPiece::Scan { part, parts } = piece {
            let due = if part + 1 == parts { usize::MAX } else { table.len() / parts as usize };
            let end = index.scan.map_or(0, |scan| scan.visited.saturating_add(due));
            while index.scan.is_some_and(|scan| scan.visited < end) {
                index.step_scan(table, 0, &mut || false);
            }
        }
        let field = index.fields.get_mut(place.field);
        let Some(Content::Vectors(vectors)) = field.map(|it| &mut it.content) else { return };
        if matches!(piece, GraphPiece::End) {
            let (all, left) = (vectors.doc_count(), vectors.unlinked().len() as usize);
            let name = excerpt(&place.index, 64);
            log::info!("Index {name:?}: a saved graph links {} of {all} documents", all - left);
        }
        vectors.restore(piece);
    }
}
