"""Values with no labels: from their shape to snapshots in rows, or to a message that says what to add."""

import numpy as np

from thadmm.captures.attempt import Ambiguous, Array, Attempt, Parts
from thadmm.captures.suspects import refuse_covariance
from thadmm.errors import InputError
from thadmm.models.catalogue import SHIPPED_MODELS


def arrange(real: Array, imag: Array | None, attempt: Attempt, usual: str | None = None) -> Parts:
    """Each part as (B, channels in the file).

    `imag` is None for real values, which have yet to pair up. `usual` is the layout that the file
    itself suggests.
    """
    if real.size == 0:
        raise InputError("holds no samples")
    shape, layout = real.shape, attempt.options.layout or usual
    if imag is None:
        real, imag, layout = _pair(real.squeeze(), attempt, layout)
    real, imag = real.squeeze(), imag.squeeze()
    refuse_covariance(real, imag)
    if real.ndim < 2:
        return _from_vector(real.reshape(-1), imag.reshape(-1), attempt)
    if real.ndim == 2 and layout not in ("tx-rx", "rx-tx"):
        square_of_four = real.shape == (4, 4) and attempt.fits(16)
        if (
            layout
            or any(map(attempt.fits, real.shape))
            or not (square_of_four or _mimo_axes(real.shape, attempt))
        ):
            return (real, imag) if _in_rows(real.shape, attempt, layout, 1) else (real.T, imag.T)
    return _from_matrices(real, imag, shape, attempt)


def _from_vector(real: Array, imag: Array, attempt: Attempt) -> Parts:
    options, size, length = attempt.options, attempt.size, len(real)
    channels, stated = options.channels, options.file_channels
    several = length > size and length % size == 0
    if channels and stated and attempt.fits(stated) and length % stated == 0:
        size = stated
    elif channels and several and options.layout == "rows" and attempt.fits(size):
        raise Ambiguous(
            f"is one vector of {length} samples; say how many channels a snapshot has with "
            "`file_channels`"
        )
    elif attempt.fits(length):
        size = length
    elif channels or not several:
        raise InputError(attempt.misfit(length))
    elif options.layout != "rows":
        raise InputError(
            f"{attempt.misfit(length)}; if these are {length // size} snapshots one after "
            "another, add `layout=rows`"
        )
    attempt.agrees("layout", "rows", "columns" if size == length else "rows")
    return real.reshape(-1, size), imag.reshape(-1, size)


def _in_rows(shape: tuple[int, ...], attempt: Attempt, layout: str | None, per_sample: int) -> bool:
    rows = layout != "columns" and attempt.fits(shape[1] / per_sample)
    columns = layout != "rows" and attempt.fits(shape[0] / per_sample)
    matrix = f"is {shape[0]} x {shape[1]}"
    if rows and columns:
        raise Ambiguous(
            f"{matrix}, so either way round suits the model (ambiguous); say whether each "
            "snapshot is a row or a column with `layout=rows` or `layout=columns`"
        )
    if not rows and not columns:
        fault = f"{matrix}: {attempt.misfit(shape[0 if layout == 'columns' else 1] // per_sample)}"
        if per_sample == 1 and attempt.fits(shape[0] * shape[1]):
            fault += "; if this is one snapshot with a row per transmitter, add `layout=tx-rx`"
        raise InputError(fault)
    attempt.agrees("layout", "rows", "columns")
    taken, other = ("row", "column") if rows else ("column", "row")
    length = shape[0 if rows else 1] / per_sample
    alternatives = [name for name, size in SHIPPED_MODELS.items() if size == length]
    if not layout and (columns or alternatives):
        doubt = f"; if each {other} is one, choose a `model` of {length:g} channels, such as "
        attempt.notes.append(
            f"{matrix}; takes each {taken} for a snapshot of '{attempt.model}'"
            + (f"{doubt}'{alternatives[0]}'" if alternatives else "")
        )
    return rows


def _mimo_axes(shape: tuple[int, ...], attempt: Attempt) -> list[tuple[int, int]]:
    """The neighbouring axes that may be the transmitters' and the receivers'."""
    layout = attempt.options.layout
    ahead = [(axis, axis + 1) for axis in range(len(shape) - 1)]
    back = [(second, first) for first, second in ahead]
    pairs = {"tx-rx": ahead, "rx-tx": back}.get(str(layout), ahead + back)
    if layout in ("rows", "columns"):  # The snapshots' axis is the first, or the last.
        pairs = [pair for pair in pairs if (0 if layout == "rows" else 2) not in pair]
    usual = [(tx, rx) for tx, rx in pairs if attempt.is_mimo(shape[tx], shape[rx])]
    if usual or layout not in ("tx-rx", "rx-tx"):
        return usual
    return [(tx, rx) for tx, rx in pairs if attempt.fits(shape[tx] * shape[rx])]


def _from_matrices(real: Array, imag: Array, saved: tuple[int, ...], attempt: Attempt) -> Parts:
    """Each snapshot is a matrix of transmitters by receivers."""
    shape, stated = real.shape, attempt.options.layout in ("tx-rx", "rx-tx")
    pairs = _mimo_axes(shape, attempt) if real.ndim <= 3 else []
    if (
        real.ndim == 3
        and not stated
        and any(map(attempt.fits, shape))
        and not any(attempt.size == shape[tx] * shape[rx] for tx, rx in pairs)
    ):
        pairs = []
    if len(pairs) > 1:
        advice = "`layout=tx-rx` or `layout=rx-tx`"
        raise Ambiguous(
            f"has shape {saved}, and does not say which axis is the transmitters' (ambiguous); "
            + (f"reshape it to (B, {attempt.size})" if stated else f"add {advice}")
        )
    if not pairs and real.ndim == 2:
        raise InputError(f"is {shape[0]} x {shape[1]}: {attempt.misfit(real.size)}")
    if not pairs:
        raise InputError(
            f"has shape {saved}, with more axes than snapshots and channels; cut or reshape it to "
            f"(B, {attempt.size}), or, if it is a cube of raw chirps, use 'thadmm points'"
        )
    ((tx, rx),) = pairs
    attempt.used.add("layout")
    if not stated:
        attempt.notes.append(
            f"has shape {saved}; {mimo_note(shape[tx], shape[rx])}, with the receivers along axis {rx}"
        )
    size = shape[tx] * shape[rx]
    real, imag = (np.moveaxis(part, (tx, rx), (-2, -1)).reshape(-1, size) for part in (real, imag))
    return real, imag


def mimo_note(transmitters: int, receivers: int) -> str:
    """The guess that joins several lines into one snapshot."""
    return f"takes {transmitters} transmitters of {receivers} receivers each for one snapshot"


def require_iq(attempt: Attempt) -> None:
    """Refuse real values that pair up in two ways, unless the option `iq` chooses one."""
    if not attempt.agrees("iq", "alternating", "blocks"):
        raise Ambiguous(
            "holds real columns with no header to say whether I and Q alternate (ambiguous); "
            "add `iq=alternating` (I Q I Q) or `iq=blocks` (all I, then all Q)"
        )


def split_iq(values: Array, attempt: Attempt) -> Parts:
    """I and Q from the last axis, as the option `iq` says."""
    if attempt.options.iq == "blocks":
        half = values.shape[-1] // 2
        return values[..., :half], values[..., half:]
    return values[..., 0::2], values[..., 1::2]


def _pair(values: Array, attempt: Attempt, layout: str | None) -> tuple[Array, Array, str | None]:
    if attempt.agrees("iq", "real"):
        return values, np.broadcast_to(0.0, values.shape), layout
    iq, shape = attempt.options.iq, values.shape
    doubled = values.ndim <= 2 and any(attempt.fits(length / 2) for length in shape)
    if not (iq and doubled):
        if iq == "blocks" and values.ndim > 1 and (twos := shape[:-1].count(2)):
            if twos > 1:
                raise InputError(
                    f"has shape {shape}: two axes may hold I and Q; save it as complex"
                )
            real, imag = np.moveaxis(values, shape.index(2), 0)
            attempt.used.add("iq")
            return real, imag, layout
        if values.ndim > 1 and shape[-1] == 2:
            attempt.agrees("iq", "alternating", "blocks" if values.ndim == 2 else "alternating")
            return values[..., 0], values[..., 1], layout
    if not doubled:
        if not any(map(attempt.fits, shape)):
            raise InputError(f"has shape {shape}: {attempt.misfit(max(shape, default=1))}")
        raise InputError(
            f"holds real values of shape {shape}, and a snapshot is complex; add "
            "`iq=blocks` if they are a row of I and a row of Q, or `iq=real` if Q is zero"
        )
    require_iq(attempt)
    if values.ndim == 2 and not _in_rows(shape, attempt, layout, 2):
        values = values.T
    return *split_iq(values, attempt), "rows"
