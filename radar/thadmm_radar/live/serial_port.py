"""The command line of TI's demo firmware, on the radar's serial port."""

import os
import re
import time

from thadmm import InputError, ThadmmError
from thadmm.support.extras import require

PORT_CHECKLIST = (
    "that the board has TI's demo flashed and its SOP jumpers at 001, and that `serial` is its "
    "command port, the first of its two (on Linux usually /dev/ttyACM0 or /dev/ttyUSB0)"
)
_BAUD = 115_200  # The demo's.
# Chosen: sensorStart calibrates before it answers, and no answer fills a screen.
_PATIENCE_S, _LONGEST_ANSWER = 5, 4096
# Chosen: a demo that runs gives its prompt at once, and one that boots gets some seconds more.
_PROMPT_WAIT_S, _PROMPT_TRIES = 0.5, 6
_PROMPT = re.compile(r"\w+:/>")
_FAILED = re.compile(r"\bError\b|not recognized")
_ANSWERED = re.compile(rf"(?s)(Done|Skipped|Ignored|{_FAILED.pattern}).*?(?={_PROMPT.pattern})")


class SerialPort:
    """The radar on this device."""

    def __init__(self, device: str) -> None:
        require("serial", "`serial`")
        import serial

        self._name = f"the radar on {device}"
        try:
            self._port = serial.Serial(device, _BAUD, timeout=0.05, write_timeout=_PATIENCE_S)
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None)
            reason = os.strerror(number) if number else error
            raise InputError(f"the serial port {device} cannot be opened: {reason}") from None

    def configure(self, lines: list[str]) -> None:
        """Replace whatever the radar was doing. An empty line first ends any unfinished one."""
        for _ in range(_PROMPT_TRIES):
            if self._exchange("", _PROMPT, _PROMPT_WAIT_S)[0]:
                break
        for line in "sensorStop", "flushCfg", *lines:
            self._send(line)

    def start(self) -> None:
        """Begin to chirp."""
        self._send("sensorStart")

    def stop(self) -> None:
        """Chirp no more."""
        self._send("sensorStop")

    def close(self) -> None:
        """Free the device."""
        self._port.close()

    def _send(self, line: str) -> None:
        answer, text = self._exchange(line, _ANSWERED, _PATIENCE_S)
        said = text[: answer.end() if answer else None].strip().removeprefix(line)
        said = " ".join(said.replace("`", "'").split())
        if _FAILED.search(said):
            raise ThadmmError(f"{self._name} answers '{line:.80}' with: {said:.300}")
        if not answer:
            advice = f"check {PORT_CHECKLIST}"
            if "Exception" in said:
                advice = (
                    "the demo has halted, as it does if channelCfg, adcCfg or lowPower differs "
                    "from its first start; only its reset button, or `card` with `serial`, resets it"
                )
            said = f", and says {said!a:.200}" * bool(said)
            raise ThadmmError(f"{self._name} does not finish '{line:.80}'{said}; {advice}")

    def _exchange(
        self, line: str, ending: re.Pattern[str], patience_s: float
    ) -> tuple[re.Match[str] | None, str]:
        """Send a line, and read until `ending` comes or the time is up."""
        text, end = "", time.monotonic() + patience_s
        try:
            self._port.read(self._port.in_waiting)  # Its greeting, or an earlier answer.
            self._port.write(line.encode("ascii", "replace") + b"\n")
            while not (found := ending.search(text)) and time.monotonic() < end:
                more = self._port.read(self._port.in_waiting or 1).decode("ascii", "replace")
                text = (text + more)[-_LONGEST_ANSWER:]
        except OSError as error:
            raise ThadmmError(f"{self._name} is gone: {error}") from None
        return found, text
