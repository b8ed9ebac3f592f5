"""Measures faiss's HNSW on one thread, with no server, and prints the figures as JSON.

Its arguments are the data's folder, M, the effort of building, and the efforts of searching.
"""

import json
import sys
import time
from pathlib import Path

import faiss  # type: ignore[import-not-found]
import numpy

DIMENSIONS = 384


def main(folder: Path, m: int, build_effort: int, *efforts: int) -> None:
    vectors, queries = (
        numpy.fromfile(folder / f"{name}.f32", "<f4").reshape(-1, DIMENSIONS)
        for name in ("vectors", "queries")
    )
    faiss.omp_set_num_threads(1)
    index = faiss.IndexHNSWFlat(DIMENSIONS, m, faiss.METRIC_INNER_PRODUCT)
    index.hnsw.efConstruction = build_effort
    started = time.process_time()
    index.add(vectors)
    seconds, searches = time.process_time() - started, []
    for effort in efforts:
        index.hnsw.efSearch = effort
        started = time.process_time()
        found = index.search(queries, 10)[1]
        searches.append((len(queries) / (time.process_time() - started), found.tolist()))
    size = len(faiss.serialize_index(index))
    json.dump({"seconds": seconds, "bytes": size, "searches": searches}, sys.stdout)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
