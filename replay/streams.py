"""One random stream per purpose, so that a change of policy or of one rate leaves the others' draws alone."""

import zlib

import numpy as np


def stream(seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])
