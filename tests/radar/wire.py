"""A DCA1000's bytes with their headers, written out here apart from the product."""

import struct

import numpy as np

# As an IWR6843 sent it, before chirps of 1,024 bytes, in a public capture with reordered words.
HSI = bytes.fromhex("dc0ada0cdc0ada0c3004000000000000800720000402" + "00020f0101008000").ljust(
    52, b"\0"
)
HSI += b"\x0f" * 12


def datagrams(data, size=1456, first=1, before=0):
    return [
        struct.pack("<I", (first + n) % 2**32)
        + (before + at).to_bytes(6, "little")
        + data[at : at + size]
        for n, at in enumerate(range(0, len(data), size))
    ]


def studio(sent):
    return b"".join(one[:4] + struct.pack("<I", len(one) - 10) + one[4:] for one in sent)


def ip(payload, host=1):
    udp = struct.pack(">4H", 1024, 4098, 8 + len(payload), 0) + payload
    addresses = bytes([127, 0, 0, host, 127, 0, 0, 1])
    return struct.pack(">BBHIBBH", 0x45, 0, 20 + len(udp), 0, 64, 17, 0) + addresses + udp


def _ethernet(payload):
    return (bytes(12) + b"\x08\0" + ip(payload)).ljust(60, b"\0")


def pcap_of(link, records, order="<"):
    head = struct.pack(order + "IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link)
    return head + b"".join(struct.pack(order + "4I", 0, 0, len(r), len(r)) + r for r in records)


def pcap(sent, order="<"):
    return pcap_of(1, map(_ethernet, sent), order)


def pcapng_of(interfaces):
    """Each is its kind of link, and its records."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    blocks = [block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for number, (link, records) in enumerate(interfaces):
        blocks.append(block(1, struct.pack("<HHI", link, 0, 65535)))
        blocks += [block(6, struct.pack("<5I", number, 0, 0, len(r), len(r)) + r) for r in records]
    return b"".join(blocks)


def pcapng(sent):
    return pcapng_of([(1, map(_ethernet, sent))])


def reordered(data, lanes=2):
    """What TI's recorder makes of each 2 * lanes words."""
    words = np.frombuffer(data, "<i2").reshape(-1, 2 * lanes)
    moved = np.empty_like(words)
    for n in range(2 * lanes):
        moved[:, 2 * (n % lanes) + n // lanes] = words[:, n]
    return moved.tobytes()


def flipped(data):
    return (np.frombuffer(data, "<u2") ^ 0x8000).tobytes()


def with_hsi(data, chirp_bytes=1024):
    """On two lanes, which send the header's words in the order of the samples'."""
    header = reordered(HSI)
    return b"".join(header + data[at : at + chirp_bytes] for at in range(0, len(data), chirp_bytes))
