"""The loaded models. A request picks one by name; it can never name a file."""

import dataclasses
import os
from typing import Any

from thadmm import SHIPPED_MODELS, Estimator, InputError, load_calibration
from thadmm.errors import spell
from thadmm.estimation.options import Options
from thadmm.estimation.snapshots import wrong_length
from thadmm.models.catalogue import ALIASES, SHIPPED_LAYOUTS, model_path
from thadmm_service.refusal import Refusal
from thadmm_service.settings import Settings


class Registry:
    """The shipped models and the operator's `own`, each with the calibration that it was given.

    An alias names another board with the same antennas, so it has a calibration of its own.
    """

    def __init__(self, settings: Settings) -> None:
        own: dict[str, Estimator] = {}
        for path in settings.model:
            model = Estimator.load(path, engine=settings.engine)
            if own.setdefault(model.name, model) is not model:
                raise InputError(f"two models are named '{model.name}'; rename {model_path(path)}")
        self.own = list(own.values())
        # The fused engine cannot run the paper's network, which is no cause for a warning.
        engine = "auto" if settings.engine == "fused" else settings.engine
        self.models = {
            name: own.get(name) or Estimator.load(name, engine=engine)
            for name in [*SHIPPED_MODELS, *ALIASES]
        } | own
        self.default = settings.default_model
        if self.default not in self.models:
            raise InputError(f"--default-model: {self._unknown(self.default)}")
        self._calibrations: dict[str, Options] = {}
        for entry in settings.calibration:
            self._add_calibration(entry)
        self._named = {self.default, *own, *self._calibrations}
        distinct = {*own, *self._calibrations} | ({self.default} & ALIASES.keys())
        self._aliases = {a: name for a, name in ALIASES.items() if not {a, name} & distinct}

    def _add_calibration(self, entry: str) -> None:
        """MODEL=FILE, or FILE for the models with that many channels."""
        name, _, path = entry.partition("=")
        if path and name not in self.models and not os.path.exists(entry):
            raise InputError(f"--calibration: {self._unknown(name)}")
        named = path and name in self.models
        gains = load_calibration(path if named else entry)
        options = Options.parse(calibration=gains)
        if named:
            chosen = [self.models[name]]
        else:
            # Five shipped models have 12 channels, so keep to those that the file was made for.
            sized = [m for m in self.models.values() if m.array.size == len(gains)]
            chosen = [m for m in sized if m in self.own or not m.mismatch(options)] or sized
        if not chosen:
            raise InputError(f"--calibration {entry}: no model has {len(gains)} elements")
        for model in chosen:
            try:
                model.check(options)
            except InputError as error:
                raise InputError(f"--calibration {entry}: {error}") from None
            self._calibrations[model.name] = options

    def _unknown(self, name: str) -> str:
        return f"unknown model {name!r:.60}; the loaded models are {', '.join(self.models)}"

    def warm_up(self) -> None:
        """Run the models that the operator named, and one on each engine.

        Models share their kernels, so no request waits for the compiler. Any other model works out
        its thresholds at its first request: for all of them, that would delay the start by a fifth.
        """
        by_engine = {model.engine: model for model in reversed(self.models.values())}
        for model in {*by_engine.values(), *(self.models[name] for name in self._named)}:
            model.warm_up()

    def summary(self) -> str:
        """What the operator reads at the start."""
        lines = [
            f"Serving {', '.join(self.models)}.",
            f"A request that names no model gets {self.default}; --default-model changes that.",
        ]
        if self._calibrations:
            lines.append(f"Calibrated: {', '.join(self._calibrations)}.")
        for name, options in self._calibrations.items():
            lines += [f"{name}: {spell(note)}" for note in self.models[name].notes(options)]
        return "\n".join(lines)

    def get(self, name: str | None) -> Estimator:
        """The named model, or the default."""
        model = self.models.get(self.default if name is None else name)
        if model is None:
            raise Refusal(404, self._unknown(str(name)))
        return model

    def options(self, model: Estimator, values: dict[str, Any]) -> Options:
        """A request's options, checked; its own calibration replaces the operator's."""
        if isinstance(values.get("calibration"), str):  # No request may lead to a file.
            raise InputError("calibration must be the gains or a file's content, not a path")
        options = Options.parse(**values)
        if options.calibration is None and (given := self._calibrations.get(model.name)):
            options = dataclasses.replace(
                options, calibration=given.calibration, calibration_facts=given.calibration_facts
            )
        if values:  # The defaults suit any model, and the operator's calibration has been checked.
            model.check(options)
        return options

    def notes(self, model: Estimator, options: Options) -> list[str]:
        """What the caller should hear of their calibration. The operator has heard of theirs."""
        operators = self._calibrations.get(model.name)
        if options.calibration is (operators.calibration if operators else None):
            return []
        return [mismatch] if (mismatch := model.mismatch(options)) else []

    def check_length(self, model: Estimator, length: int) -> None:
        """Refuse a snapshot of the wrong length, naming the loaded models that would take it."""
        if length == model.array.size:
            return
        offered = [*self.own, *(self.models[name] for name in SHIPPED_MODELS)]
        others = {other.name: (other.array.size, self._layout(other)) for other in offered}
        error = wrong_length(length, model.array.size, model.name, others)
        fitting = [name for name, (size, _) in others.items() if size == length]
        if not fitting:
            raise error
        # Naming one of several boards would invite a guess, and a wrong board gives wrong angles.
        sure = len(fitting) == 1 or self.models[fitting[0]] in self.own
        raise InputError(f"{error.marked}; {self.way_to(fitting[0] if sure else 'NAME')}")

    def _layout(self, model: Estimator) -> str:
        if model in self.own:
            return model.description.layout
        return SHIPPED_LAYOUTS[ALIASES.get(model.name, model.name)]

    def way_to(self, name: str) -> str:
        """How a request reaches a model."""
        return (
            f"name the model in the request, as in `model={name}`, "
            f"or start the service with --default-model {name}"
        )

    def listing(self) -> list[dict[str, Any]]:
        """The model list. An alias has an entry only where this service treats it differently."""
        return [
            {
                **model.info(),
                "calibrated": name in self._calibrations,
                "layout": self._layout(model),
                "aliases": [alias for alias, target in self._aliases.items() if target == name],
            }
            for name, model in self.models.items()
            if name not in self._aliases
        ]
