"""The flags of every command that reads a raw capture: its setup, and the keywords of `Capture`."""

from thadmm_cli.command import flag_table, option

CONFIG = option(
    "--config -c FILE",
    "The profile: a TI .cfg, TOML, or Studio's .lua, .mmwave.json or _LogFile.txt.",
    ...,
)
BOARD = option(
    "--board -b NAME",
    "iwr6843isk, iwr6843ods, iwr6843aop, awr1843aop, awr2944evm, mmwcas, a BOOST such as "
    "awr1843boost (1243, 1443, 1642, 1843, 2243), or a TOML file of your own antennas.",
)
CAPTURE_FLAGS = flag_table(
    "Reading the capture",
    {
        "--swap-iq": "Exchange I and Q.",
        "--lanes 2|4": "A .bin's layout; by default the samples tell.",
        "--reordered/--no-reordered": "TI's recorder put each I beside its Q. [default: as it looks]",
        "--unsigned WORD": "wrapped (read as unsigned), offset (the top bit is flipped) or keep.",
        "--hsi-header/--no-hsi-header": "A header comes before each chirp. [default: as it looks]",
        "--packets WORD": "The packet headers in a .bin: datagrams, studio or none.",
        "--sender ADDRESS": "Which card, if a pcap holds several.",
        "--variable NAME": "Which cube, if several fit.",
        "--range-fft/--no-range-fft": "A cube was saved after the range FFT. [default: as it looks]",
    },
)
STREAM_FLAGS = {
    name: CAPTURE_FLAGS[name]
    for name in ("swap_iq", "lanes", "reordered", "unsigned", "hsi_header")
}
