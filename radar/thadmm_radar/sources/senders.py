"""Which senders of datagrams are DCA1000s, in a pcap or on a socket."""

from collections import Counter

from thadmm_radar.sources.packets import Packet

_SHORTEST_FULL = 256  # The card can be set to shorter packets, but not so short.
# A sender is a card once so many of its packets follow the one before, which other traffic does
# not by chance. The other is chosen to bound the memory that a busy network takes.
_IN_STEP, _MOST_SENDERS = 2, 4096


def follows(one: Packet, other: Packet) -> bool:
    """Whether the counts of two full packets are just as far apart as their numbers say."""
    steps, size = other.sequence - one.sequence, len(one.payload)
    return (
        size >= _SHORTEST_FULL
        and 0 < abs(steps) < 2**15
        and other.start - one.start == steps * size
    )


class Senders:
    """`cards` lists those that are cards, as they became known. `in_step` counts their packets."""

    def __init__(self) -> None:
        self.cards, self.in_step, self._latest = list[str](), Counter[str](), dict[str, Packet]()

    def hear(self, sender: str, packet: Packet) -> None:
        """Take note of a packet."""
        if follows(self._latest.get(sender, packet), packet):
            self.in_step[sender] += 1
            self.cards += [sender] * (self.in_step[sender] == _IN_STEP)
        if len(self._latest) > _MOST_SENDERS:
            self._latest.clear()
        self._latest[sender] = packet
