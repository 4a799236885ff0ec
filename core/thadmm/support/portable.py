"""A common processor, whose kernels serve on any later one that has none of its own in the cache."""

import platform

# Level 3 of the x86-64 psABI (section 3.1.1), in LLVM's words: AVX2 and FMA. Level 2 would suit
# processors from before 2013 too, but on an AMD EPYC its estimates took 1.3 to 2.4 times as long.
_LEVEL_3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
_X86 = platform.machine().lower() in ("x86_64", "amd64")

PROCESSOR = "x86-64-v3" if _X86 else "generic"
# `thadmm warm-up` turns this off, to compile for the processor at hand.
accepted = True


def runs_with(features: str) -> bool:
    """Whether a processor with these features, such as "+avx2,-avx512f", can run its kernels."""
    return not _X86 or {f"+{name}" for name in _LEVEL_3.split()} <= set(features.split(","))
