"""Time-shifted copies of the features: the user's own noise, with every real coincidence broken."""

from collections.abc import Sequence

import numpy as np

from obspy_scusum.features.block import Features, for_rows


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

    def rotate(rows: slice) -> None:
        live = Features(features.stations[rows], features.first, features.values[rows]).live
        for arguments in zip(features.values[rows], live, shares[rows], values[rows], strict=True):
            _rotate(*arguments)

    for_rows(rotate, values)
    return Features(features.stations, features.first, values)


def _rotate(row: np.ndarray, live: np.ndarray, share: float, out: np.ndarray) -> None:
    steps, turn = run_or_mask(live), int(share * np.count_nonzero(live))
    if isinstance(steps, slice):
        out[: steps.start], out[steps.stop :] = row[: steps.start], row[steps.stop :]
        kept, turned = row[steps], out[steps]
        turned[:turn], turned[turn:] = kept[len(kept) - turn :], kept[: len(kept) - turn]
    else:
        out[:] = row
        out[steps] = np.roll(row[steps], turn, axis=0)
