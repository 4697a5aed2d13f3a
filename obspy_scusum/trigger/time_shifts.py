"""Time-shifted copies of the features: the user's own noise, with every real coincidence broken."""

from collections.abc import Sequence

import numpy as np

from obspy_scusum.features.block import Features


def joined(blocks: Sequence[Features], spacer: int) -> Features:
    """Separate stretches of record as one, with `spacer` dead steps between them."""
    if len(blocks) == 1:
        return blocks[0]
    parts = [block.window(block.first, block.end + spacer) for block in blocks]
    return Features(blocks[0].stations, 0, np.concatenate(parts, axis=1))


def shifted(features: Features, rng: np.random.Generator) -> Features:
    """Rotate each station's live steps by its own offset. The offsets are kept apart; gaps stay put."""
    count = len(features.stations)
    shares = (rng.permutation(count) + 0.5 * rng.random(count)) / count
    values = features.values.copy()
    for row, live, share in zip(values, features.live, shares, strict=True):
        kept = row[live]
        row[live] = np.roll(kept, int(share * len(kept)), axis=0)
    return Features(features.stations, features.first, values)
