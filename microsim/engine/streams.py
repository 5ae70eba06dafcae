"""Keyed random streams.

Every draw is a hash of the seed, the household's id, the period and the stream's name. So a household's luck
does not depend on threads, chunks, the cohort's size or the order of events, and is the same under a reform.
"""

import hashlib
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from microsim.base.kernels import inlined, kernel
from microsim.base.vector_math import log, multiply_add

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SINE_TERMS = tuple((-1) ** (power // 2) / math.factorial(power) for power in range(21, 0, -2))


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _uniform(key: np.uint64, stream: np.uint64) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(_mix(key + stream) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _household_keys(ids: np.ndarray, seed: np.uint64) -> np.ndarray:
    keys = np.empty(len(ids), dtype=np.uint64)
    for household in range(len(ids)):
        keys[household] = _mix(_mix(np.uint64(ids[household]) * _GOLDEN + seed) ^ seed)
    return keys


@kernel
def _uniforms(keys: np.ndarray, stream: np.uint64) -> np.ndarray:
    out = np.empty(len(keys))
    for household in range(len(keys)):
        out[household] = _uniform(keys[household], stream)
    return out


@kernel
def _normals(keys: np.ndarray, stream: np.uint64) -> np.ndarray:
    """Box and Muller's method, with the sine as a polynomial so that the loop vectorises."""
    out = np.empty(len(keys))
    second = _mix(stream + _GOLDEN)
    for household in range(len(keys)):
        angle = math.pi * (_uniform(keys[household], second) - 0.5)
        sine = _SINE_TERMS[0]
        for term in range(1, len(_SINE_TERMS)):
            sine = multiply_add(sine, angle * angle, _SINE_TERMS[term])
        out[household] = math.sqrt(-2 * log(_uniform(keys[household], stream))) * sine * angle
    return out


@kernel
def _gumbels(keys: np.ndarray, stream: np.uint64) -> np.ndarray:
    out = np.empty(len(keys))
    for household in range(len(keys)):
        out[household] = -log(-log(_uniform(keys[household], stream))) - np.euler_gamma
    return out


@lru_cache(maxsize=1 << 14)
def _key(text: str) -> np.uint64:
    return np.uint64(int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little"))


def household_keys(seed: int | str, ids: np.ndarray) -> np.ndarray:
    return _household_keys(ids, _key(f"seed {seed}"))


class Draws:
    """Some households' luck at one step of one period."""

    def __init__(self, keys: np.ndarray, period: int, step: str) -> None:
        self.keys, self.prefix = keys, f"{period}/{step}/"

    def normal(self, name: str, nodes: int = 0, equiprobable: bool = False) -> np.ndarray:
        return _normals(self.keys, _key(self.prefix + name))

    def uniform(self, name: str, nodes: int = 0) -> np.ndarray:
        return _uniforms(self.keys, _key(self.prefix + name))

    def gumbel(self, name: str) -> np.ndarray:
        """With mean zero."""
        return _gumbels(self.keys, _key(self.prefix + name))

    def bernoulli(self, name: str, probability: Any) -> np.ndarray:
        return self.uniform(name) < probability

    def categorical(self, name: str, probabilities: Sequence[Any]) -> np.ndarray:
        draw, total = self.uniform(name), 0.0
        codes = np.zeros(len(draw), dtype=np.int64)
        for probability in probabilities[:-1]:
            total = total + probability
            codes += draw >= total
        return codes
