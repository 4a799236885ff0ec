"""Which of a file's variables hold the snapshots."""

from dataclasses import replace

import numpy as np

from thadmm.captures.attempt import Ambiguous, Array, Attempt, Parts
from thadmm.captures.candidates import Candidate, candidates_of, labels_beside, read_candidate
from thadmm.captures.documents import Variable
from thadmm.captures.saved import option_like
from thadmm.errors import InputError

# What `thadmm simulate` saves beside its snapshots.
_TRUTH = "angles_deg", "elevations_deg", "amplitudes"

Outcomes = dict[Candidate, Parts | InputError]


def choose(variables: dict[str, Variable], attempt: Attempt) -> Parts:
    """The snapshots of the variable that was asked for, or of the only likely one."""
    candidates = list(candidates_of(variables, attempt))
    arrays = [c for c in candidates if c.size != 1] or candidates
    listing = ", ".join([c.shown for c in arrays if c.name][:20]) or "none"
    if wanted := attempt.options.variable:
        attempt.used.add("variable")
        named = [c for c in candidates if c.name == wanted]
        if not (arrays := named or [c for c in arrays if c.parent == wanted]):
            raise InputError(f"has no variable {wanted!r:.40} for `variable`. Variables: {listing}")
    outcomes: Outcomes = {}
    # What a trial assumes and uses counts only if its candidate is chosen.
    trials = {candidate: replace(attempt, notes=[], used=set()) for candidate in arrays}
    for candidate, trial in trials.items():
        try:
            outcomes[candidate] = read_candidate(candidate, variables, trial)
        except InputError as error:
            outcomes[candidate] = error
    likely = _likely(outcomes, attempt)
    choice = f"choose one with `variable`. Variables: {listing}"
    if len(likely) != 1:
        fits = any(isinstance(outcomes[c], tuple | Ambiguous) for c in likely)
        problem = "several variables that may hold" if fits else "no variable that fits"
        faults = [
            f"; {c.name!r:.40}: {fault.marked}"
            for c in likely
            if isinstance(fault := outcomes[c], InputError)
        ]
        raise InputError(f"has {problem} {attempt.size} channels; {choice}{''.join(faults[:2])}")
    (chosen,) = likely
    others = [c for c in arrays if not c.members.keys() <= chosen.members.keys()]
    has_others = bool(others) and not wanted and not chosen.is_request
    if isinstance(outcome := outcomes[chosen], InputError):
        message = (
            f"variable {chosen.name!r:.40}: {outcome.marked}" if chosen.name else outcome.marked
        )
        raise InputError(f"{message}; or {choice}" if has_others else message)
    if has_others:
        attempt.notes.append(f"takes the variable {chosen.name!r:.40}, of {listing}")
    elif chosen.is_request and not wanted:
        # Where a file is laid out as a request, whatever else it holds may be meant as an option.
        used = {*chosen.members, *labels_beside(chosen, variables), *_TRUTH}
        names = [n for n in variables if n not in used and n.rpartition(".")[2] not in used]
        if unknown := [f"{name!r:.40}" for name in names if not option_like(name)]:
            attempt.notes.append(f"leaves out what is no option: {', '.join(unknown[:20])}")
    attempt.notes.extend(trials[chosen].notes)
    attempt.used.update(trials[chosen].used)
    return outcome


def _likely(outcomes: Outcomes, attempt: Attempt) -> list[Candidate]:
    """The candidates of the best kind that there is."""
    fitting = [c for c, outcome in outcomes.items() if isinstance(outcome, tuple)]
    unsure = [c for c, outcome in outcomes.items() if isinstance(outcome, Ambiguous)]
    complex_ones = [c for c in outcomes if c.is_complex and c.size >= attempt.size]
    # One that only lacks an option is as likely to be meant as one that fits.
    good = [c for c in fitting + unsure if c.is_family or (c.is_complex and c.size >= attempt.size)]
    in_families = {name for c in good if c.is_family for name in c.members}
    good = [c for c in good if c.is_family or in_families.isdisjoint(c.members)]
    requests = [c for c in outcomes if c.is_request]
    # A real table may fit by chance, above all with `channels`: it counts, but never wins.
    alternatives = [
        c
        for c in fitting
        if not (c.is_complex or len(c.members) > 1 or attempt.options.channels)
        and in_families.isdisjoint(c.members)
    ]
    kinds = (
        [c for c in requests if c in good or (c in fitting and not good)],
        good and good + alternatives,
        complex_ones and complex_ones + alternatives,
        fitting,
        unsure,
        [c for c in outcomes if c.is_family],
        requests,
        [c for c in outcomes if len(c.members) > 1],
        [c for c in outcomes if c.first.fault],
    )
    return next(filter(None, kinds), list(outcomes))


def numeric_arrays(variables: dict[str, Variable]) -> dict[str, Array]:
    """Each array of numbers. Fields named real and imag, as MATLAB stores them, become one."""
    arrays = {
        name: variable.values
        for name, variable in variables.items()
        if variable.values is not None and variable.values.dtype.kind in "ciuf"
    }
    for name in [name.removesuffix(".real") for name in arrays if name.endswith(".real")]:
        if np.shape(arrays.get(f"{name}.imag", 0)) == arrays[f"{name}.real"].shape != ():
            real, imag = arrays.pop(f"{name}.real"), arrays.pop(f"{name}.imag")
            arrays[name] = np.empty_like(real, np.result_type(real, imag, np.complex64))
            arrays[name].real, arrays[name].imag = real, imag
    return arrays
