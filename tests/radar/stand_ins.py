"""A DCA1000 on loopback and a radar on a pseudo-terminal, written apart from the product."""

import os
import re
import select
import socket
import threading
import time
from contextlib import contextmanager

# The replies of a real card, from mmwave-capture-std's test_one_frame.pcap. Those to stop and to
# reset the radar are made up. The report that comes unasked says that a recording is complete.
REPLIES = {code: bytes.fromhex(f"5aa5{code:02x}000000aaee") for code in (9, 2, 1, 3, 11, 5, 6)}
UNASKED = bytes.fromhex("5aa50a000001aaee")
DATA_BYTES = {3: 6, 11: 6}
HOST, CARD = "127.0.0.1", "127.0.0.2"


def udp(host=HOST):
    opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    opened.bind((host, 0))
    return opened


def free_port():
    with udp() as probe:
        return probe.getsockname()[1]


def send(datagrams, port, host=HOST):
    with udp(host) as sender:
        for datagram in datagrams:
            sender.sendto(datagram, (HOST, port))


@contextmanager
def serving(source, answer):
    """Calls `answer` whenever `source` can be read."""
    done = threading.Event()

    def loop():
        while not done.is_set():
            if select.select([source], [], [], 0.02)[0]:
                answer()

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class Demo:
    """The command line of the mmWave SDK's demo (cli.c and mmw_cli.c), and what it would stream."""

    BOOT_S = 0.05

    def __init__(self, unfinished=b""):
        self.reset()
        self.unfinished, self.deaf_until = unfinished, 0

    def reset(self):
        self.settings, self.opened, self.halted, self.unfinished = {}, None, False, b""
        self.deaf_until = time.monotonic() + self.BOOT_S

    def lines(self, data):
        if self.halted or time.monotonic() < self.deaf_until:
            return []
        *lines, self.unfinished = (self.unfinished + data).split(b"\n")
        return [line.decode() for line in lines]

    def answer(self, name, *fields):
        if not re.fullmatch(
            r"sensorSt(op|art)|dfeDataOutputMode|lowPower|[a-z]+(Stream)?Cfg", name
        ):
            return f"'{name}' is not recognized as a CLI command"
        self.settings[name] = [float(field) for field in fields]
        if name == "sensorStart":
            fixed = [self.settings.get(one) for one in ("channelCfg", "adcCfg", "lowPower")]
            self.opened = self.opened or fixed
            self.halted = fixed != self.opened
        return "Exception: ./mss/mmw_cli.c, line 288." if self.halted else "Done"

    def stream(self, samples, frame_bytes):
        """What goes out on LVDS for these samples."""
        _, _, kind, software = self.settings.get("lvdsStreamCfg", [0] * 4)
        frames = [samples[at : at + frame_bytes] for at in range(0, len(samples), frame_bytes)]
        return b"".join(frame * int(kind) + b"\x7f" * 256 * int(software) for frame in frames)


@contextmanager
def card(log, refuses=None, deaf=False, on=lambda code: None):
    """Yields its address, and logs (code, data). It replies from another port, to its own number.

    `on` gets each command's code, and may return the mask of a report that follows the reply.
    """

    def answer():
        nonlocal deaf
        message = commands.recv(100)
        code, size = (int.from_bytes(message[at : at + 2], "little") for at in (2, 4))
        assert (message[:2], message[6 + size :]) == (b"\x5a\xa5", b"\xaa\xee")
        if deaf and log and log[-1][0] == 3:
            deaf = False
            return
        log.append((code, message[6 : 6 + size]))
        failed = code == refuses or size != DATA_BYTES.get(code, 0)
        mask = on(code)
        for reply in UNASKED, REPLIES[code][:4] + bytes([failed]) + REPLIES[code][5:]:
            replies.sendto(reply, (HOST, port))
        if mask:
            replies.sendto(UNASKED[:4] + mask.to_bytes(2, "little") + UNASKED[6:], (HOST, port))

    with udp(CARD) as commands, udp(CARD) as replies, serving(commands, answer):
        port = commands.getsockname()[1]
        yield f"{CARD}:{port}"


@contextmanager
def radar(log, answers=None, on_start=lambda: None, demo=None):
    """Yields its device, and logs each line. `answers` replace the demo's, by a line's first word."""
    import pty
    import tty

    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    demo = demo or Demo()

    def answer():
        for line in demo.lines(os.read(ours, 1000)):
            log.append(line)
            said = line and (answers or {}).get(line.split()[0], demo.answer(*line.split()))
            if said or not line:
                os.write(ours, f"{line}\r\n{said}\r\n".encode())
                os.write(ours, b"" if demo.halted else b"\rmmwDemo:/>")
            if line == "sensorStart" and not demo.halted:
                on_start()

    try:
        with serving(ours, answer):
            yield os.ttyname(theirs)
    finally:
        os.close(ours)
        os.close(theirs)
