"""Makes the search benchmark's data in the folder that it is given.

The text is Debian's package descriptions, from the mirror that apt uses. The vectors are the
short descriptions as sentence-transformers/all-MiniLM-L6-v2 embeds them.

    packages.jsonl   a package on each line
    vectors.f32      their embeddings, end to end, of length 1
    queries.jsonl    other packages, which are held out
    queries.f32      their embeddings
    nearest.json     for each query, the lines of its ten nearest packages
"""

import json
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy
import onnxruntime  # type: ignore[import-not-found]
from huggingface_hub import hf_hub_download  # type: ignore[import-not-found]
from tokenizers import Tokenizer  # type: ignore[import-not-found]

#: The model's ONNX form, which needs no torch.
MODEL = "Xenova/all-MiniLM-L6-v2"
PACKAGES, QUERIES, DIMENSIONS, BATCH = 50_000, 1000, 384, 64


def stanzas(lists: str, pattern: str) -> Iterator[dict[str, str]]:
    for path in sorted(Path(lists).glob(f"*_debian_dists_*_main_{pattern}*")):
        text = subprocess.check_output(["/usr/lib/apt/apt-helper", "cat-file", path], text=True)
        for stanza in text.strip().split("\n\n"):
            lines = stanza.replace("\n .\n", "\n").replace("\n ", "\t").split("\n")
            yield dict(line.partition(": ")[::2] for line in lines)


def packages() -> list[dict[str, Any]]:
    """No two have the same short description, so that a query's nearest are well defined."""
    with tempfile.TemporaryDirectory() as lists:
        Path(lists).chmod(0o755)  # apt downloads as a user of its own.
        options = f"Dir::State::Lists={lists}", f"Dir::Cache={lists}", "Acquire::Languages=en"
        subprocess.run(["apt-get", "-qq", *(f"-o{it}" for it in options), "update"], check=True)
        texts = {it["Description-md5"]: it for it in stanzas(lists, "i18n_Translation-en")}
        found = {}
        for package in stanzas(lists, "binary-*_Packages"):
            text = texts.get(package.get("Description-md5", ""), {}).get("Description-en", "")
            found[package["Description"].lower()] = {
                "name": package["Package"],
                "summary": package["Description"],
                "description": " ".join(text.partition("\t")[2].split()),
                "section": package["Section"],
                "architecture": package["Architecture"],
                "size": int(package["Size"]),
            }
    return random.Random(1).sample(list(found.values()), PACKAGES + QUERIES)


def embed(texts: list[str]) -> Any:
    """The mean of the tokens' vectors. Texts of one length go together, so none is padded."""
    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))
    tokens = [[token for token in tokenizer.encode(text).ids if token] for text in texts]
    vectors = numpy.zeros((len(texts), DIMENSIONS), "<f4")
    by_length = sorted(range(len(texts)), key=lambda row: len(tokens[row]))
    for _, group in groupby(by_length, key=lambda row: len(tokens[row])):
        rows = list(group)
        for batch in (rows[start : start + BATCH] for start in range(0, len(rows), BATCH)):
            ids = numpy.array([tokens[row] for row in batch], numpy.int64)
            inputs = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
            vectors[batch] = model.run(None, inputs)[0].mean(axis=1)
    return vectors / numpy.linalg.norm(vectors, axis=1, keepdims=True)


def main(folder: Path) -> None:
    rows = packages()
    vectors = embed([row["summary"] for row in rows])
    for name, part in ("packages", rows[:PACKAGES]), ("queries", rows[PACKAGES:]):
        (folder / f"{name}.jsonl").write_text("".join(json.dumps(row) + "\n" for row in part))
    vectors[:PACKAGES].tofile(folder / "vectors.f32")
    vectors[PACKAGES:].tofile(folder / "queries.f32")
    similarities = vectors[PACKAGES:] @ vectors[:PACKAGES].T
    nearest = numpy.argpartition(-similarities, 10)[:, :10]
    (folder / "nearest.json").write_text(json.dumps(nearest.tolist()))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
