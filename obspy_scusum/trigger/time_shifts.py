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


def run_or_mask(mask: np.ndarray) -> slice | np.ndarray:
    """`mask` as a slice if it is one unbroken run, since that indexes many times faster."""
    first, count = int(mask.argmax()) if len(mask) else 0, int(np.count_nonzero(mask))
    return slice(first, first + count) if mask[first : first + count].all() else mask


def shifted(features: Features, rng: np.random.Generator) -> Features:
    """Rotate each station's live steps by its own offset. The offsets are kept apart; gaps stay put."""
    count = len(features.stations)
    shares = (rng.permutation(count) + 0.5 * rng.random(count)) / count
    values = np.empty_like(features.values)
    for out, row, live, share in zip(values, features.values, features.live, shares, strict=True):
        steps = run_or_mask(live)
        if isinstance(steps, slice):
            turn = int(share * (steps.stop - steps.start))
            out[: steps.start], out[steps.stop :] = row[: steps.start], row[steps.stop :]
            out[steps][:turn], out[steps][turn:] = (
                row[steps.stop - turn : steps.stop],
                row[steps.start : steps.stop - turn],
            )
        else:
            out[:] = row
            out[steps] = np.roll(row[steps], int(share * steps.sum()), axis=0)
    return Features(features.stations, features.first, values)
