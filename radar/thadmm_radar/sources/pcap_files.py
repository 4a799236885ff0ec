"""The UDP datagrams in a pcap or pcapng, with who sent each."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from thadmm import InputError
from thadmm_radar.sources.split_files import Joined

MAGICS = {bytes.fromhex(magic) for magic in ("a1b2c3d4", "a1b23c4d", "0a0d0d0a")}
_LONGEST_RECORD = 2**20  # Four times the snap length of tcpdump and Wireshark.
# The bytes before IP: on Ethernet with no, one or two VLAN tags, in Linux's cooked captures v1 and
# v2, on BSD's loopback, and with no link at all. Each interface of a pcapng may have its own.
_LINK_HEADERS = (14, 18, 22, 16, 20, 4, 0)
# IPv4 without options, as the card sends it, then UDP: the version and header length, the total
# length, the protocol, the source's address, the destination's port, and UDP's own length.
_HEADERS = struct.Struct(">BxH5xB2x4s6xHH2x")
_PLAIN_IPV4, _UDP, _IP_BYTES = 0x45, 17, 20


class Datagram(NamedTuple):
    """`sender` is the source's address and the port that it sends to, as in 192.0.2.180:4098.

    `missing` counts the bytes that the recorder cut off, and `offset` is its place in the file.
    """

    sender: str
    payload: bytes
    missing: int
    offset: int


class _Bounded:
    """A stream for dpkt, which believes any length that a damaged file claims."""

    def __init__(self, stream: Joined) -> None:
        self.seek, self._stream = stream.seek, stream

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LONGEST_RECORD:
            raise InputError(f"is a damaged pcap: a record claims {size:,} bytes")
        return self._stream.read(size)


def datagrams(stream: Joined, offset: int) -> Iterator[Datagram]:
    """Those from this place in the file on, or from its start for 0."""
    import dpkt  # Slow to import, and only this format needs it.

    try:
        reader = dpkt.pcap.UniversalReader(_Bounded(stream))
        stream.seek(offset := offset or stream.tell())
        for _, record in reader:
            if datagram := _datagram(record, offset):
                yield datagram
            offset = stream.tell()
    except InputError:
        raise
    except (dpkt.Error, ValueError, struct.error, ArithmeticError) as error:
        if not offset or stream.read(1):  # A recording that was cut off just ends.
            raise InputError(f"is a damaged pcap: {error!s:.100}") from None


def _datagram(record: bytes, offset: int) -> Datagram | None:
    """It starts where two headers agree on its length. dpkt's classes take five times as long."""
    for at in _LINK_HEADERS:
        if len(record) >= at + _HEADERS.size:
            version, total, protocol, source, port, length = _HEADERS.unpack_from(record, at)
            if (version, protocol, total) == (_PLAIN_IPV4, _UDP, _IP_BYTES + length):
                sender, end = "{}.{}.{}.{}:{}".format(*source, port), at + total
                payload = record[at + _HEADERS.size : end]
                return Datagram(sender, payload, max(0, end - len(record)), offset)
    return None
