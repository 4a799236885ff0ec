"""Bodies that were sent as a form: `curl -F` wraps a file, and `curl -d` damages it."""

import re

from python_multipart.multipart import Field, File, FormParser, parse_options_header
from starlette.datastructures import QueryParams

from thadmm_service.refusal import Refusal

STRIPPED = (
    "if this file was sent with curl -d, which drops line ends and zero bytes, use --data-binary"
)

_MOST_PARTS = 64  # Chosen: over twice a file and every parameter, which is all that a form needs.


def is_multipart(content_type: str) -> bool:
    """Whether a body of this type needs `unpack`."""
    return content_type[:19].lower() == "multipart/form-data"


def may_be_stripped(content_type: str, body: bytes) -> bool:
    """Whether `curl -d @file` could have made this body. `--data-binary` sends the same type."""
    return (
        content_type.startswith("application/x-www-form-urlencoded")
        and not any(byte in body for byte in (b"\0", b"\n", b"\r"))
        and not re.match(rb"(\xef\xbb\xbf)?\s*(\{|\[.*,)", body)  # JSON comes to no harm.
    )


def unpack(content_type: str, body: bytes) -> tuple[bytes, QueryParams]:
    """The one file in a multipart form, and the other fields, which are options."""
    parts: list[Field | File] = []
    ended = []

    def keep(part: Field | File) -> None:
        parts.append(part)
        if len(parts) > _MOST_PARTS:
            raise Refusal(400, f"the form has over {_MOST_PARTS} fields")

    try:
        FormParser(
            "multipart/form-data",
            keep,
            keep,
            lambda: ended.append(True),
            parse_options_header(content_type)[1].get(b"boundary"),
            # The body's size is bounded already, and no upload is to touch the disk.
            config={"MAX_MEMORY_FILE_SIZE": len(body), "MAX_FIELD_SIZE": len(body)},
        ).write(body)
    except ValueError as error:
        raise Refusal(400, f"the form cannot be read: {error!s:.200}") from None
    if not ended:
        raise Refusal(400, "the form is cut short: its last boundary is missing")
    files, fields = [], []
    for part in parts:
        name = (part.field_name or b"").decode(errors="replace")
        if name != "calibration" and (name == "file" or isinstance(part, File)):
            files.append(_content(part))
        elif value := _content(part):
            fields.append((name, value.decode("utf-8-sig", errors="replace")))
    if len(files) != 1:
        raise Refusal(
            422, f"the form has {len(files)} files; send one, as curl -F file=@cells.npy does"
        )
    return files[0], QueryParams(fields)


def _content(part: Field | File) -> bytes:
    if isinstance(part, Field):
        return part.value or b""
    with part.file_object as stream:
        stream.seek(0)
        return stream.read()
