"""Text to characters, and cells to numbers, as NumPy, MATLAB, pandas and Excel write them."""

import codecs
import re

from thadmm.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None}
)

_UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(
    rf"(?P<re>[+-]?{_UNSIGNED})??"
    rf"(?:(?P<sign>(?(re)\s*(?:\+\s*-|[+-])|[+-]?))\s*"
    rf"(?:(?P<before>{_UNSIGNED})\s*\*?\s*[ij]|[ij]\*?(?P<after>{_UNSIGNED})?))?",
    re.ASCII,
)


def decode(content: bytes) -> str:
    """The text, with plain line ends and minus signs."""
    head = content[:200]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    for name, high_bytes in ("utf-16-le", head[1::2]), ("utf-16-be", head[0::2]):
        if not encoding and high_bytes.count(0) > 0.8 * len(high_bytes) > 0:
            encoding = name
    try:
        text = content.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:
        # Digits are the same in every code page; only a title or a header can come out wrong.
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise InputError(
            "is not UTF-8 or other text, nor .npy, .npz or .mat; for raw samples, name their format "
            "with --sample-format (complex64, complex128, int16-iq or int16-qi)"
        )
    return text.translate(_PLAIN).replace("\r\n", "\n").replace("\r", "\n")


def parse_number(cell: str) -> float | complex | None:
    """A float, or a complex number if the cell writes an imaginary part; None if it is neither."""
    text = cell.strip().lower().lstrip("'")
    if text[:1] == "(" and text[-1:] == ")":
        text = text[1:-1].strip()
        if "i" not in text and "j" not in text:
            return None  # A spreadsheet writes a negative number like this.
    match = _NUMBER.fullmatch(text) if 0 < len(text) < 800 else None
    if not match:
        return None
    real = float((match["re"] or "0").replace("d", "e"))
    if match["sign"] is None:
        return real
    imag = float((match["before"] or match["after"] or "1").replace("d", "e"))
    return complex(real, -imag if "-" in match["sign"] else imag)
