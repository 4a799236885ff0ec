"""The program that runs a Studio script: Lua on standard input, its calls as JSON on the output.

It is a process of its own because one call into Lua's library, such as a pattern match, can run
for hours, and only a process can be stopped inside one. It imports nothing from this project.
"""

import json
import sys
from pathlib import Path
from typing import Any

from lupa import lua51  # The version inside Studio, which lets a path keep single backslashes.

# A script that sets up a cascade takes a few thousand steps and a few hundred calls. These
# limits are chosen far above that, and only bound what a runaway script costs.
_MAX_STEPS, _MAX_CALLS, _MAX_BYTES = 5_000_000, 20_000, 64 << 20
_MAX_ARGUMENTS, _MAX_TEXT = 64, 400


def _plain(value: Any) -> float | str | None:
    if isinstance(value, bytes):
        return value[:_MAX_TEXT].decode(errors="replace")
    return value if isinstance(value, int | float) else None


def _run(source: bytes, part: int | None) -> dict[str, Any]:
    lua = lua51.LuaRuntime(
        encoding=None, register_eval=False, register_builtins=False, max_memory=_MAX_BYTES
    )
    sandbox = Path(__file__).with_name("sandbox.lua").read_bytes()
    try:
        calls, failure = lua.execute(sandbox, source, part, _MAX_STEPS, _MAX_CALLS)
    except lua51.LuaError as error:
        return {"calls": [], "failure": str(error) or "not enough memory"}
    described = [
        {name: _plain(call[name.encode()]) for name in ("name", "line", "unset")}
        | {"arguments": [_plain(call[n + 1]) for n in range(min(call[b"count"], _MAX_ARGUMENTS))]}
        for call in calls.values()
    ]
    return {"calls": described, "failure": _plain(failure)}


if __name__ == "__main__":
    json.dump(_run(sys.stdin.buffer.read(), int(sys.argv[1]) or None), sys.stdout)
