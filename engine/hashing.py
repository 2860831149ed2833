"""The 64-bit hash from which keys, digests and counter-based random numbers are made."""

import numpy as np

from engine.arrays import Ints
from engine.jit import inlined, kernel


@inlined
def scrambled(word: np.uint64) -> np.uint64:
    """Apply SplitMix64's step. It is one to one, and each bit of the word flips about half the bits of the result."""
    word += np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def absorb_words(hashes: Ints, words: Ints) -> None:
    """Mix one unsigned 64-bit word into each hash, in place."""
    for row in range(len(hashes)):
        hashes[row] = scrambled(hashes[row] ^ words[row])
