"""A stand-in for a model: texts that share words get vectors that are near."""

import zlib

DIMENSIONS = 32


def embed(text):
    vector = [0.0] * DIMENSIONS
    for word in text.lower().split():
        vector[zlib.crc32(word.encode()) % DIMENSIONS] += 1
    return vector
