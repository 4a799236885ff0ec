"""The loaded models. A request picks one by name; it can never name a file."""

import dataclasses
import os
from typing import Any

from thadmm import SHIPPED_MODELS, Estimator, InputError, load_calibration
from thadmm.estimation.options import Options
from thadmm.estimation.snapshots import wrong_length
from thadmm.models.catalogue import model_path
from thadmm_service.refusal import Refusal
from thadmm_service.settings import Settings


class Registry:
    """The shipped models and the operator's, each with the calibration that it was given."""

    def __init__(self, settings: Settings) -> None:
        own: dict[str, Estimator] = {}
        for path in settings.model:
            model = Estimator.load(path)
            if own.setdefault(model.name, model) is not model:
                raise InputError(f"two models are named '{model.name}'; rename {model_path(path)}")
        self.models = {name: own.get(name) or Estimator.load(name) for name in SHIPPED_MODELS} | own
        self._by_interest = list(own | self.models)  # The operator's own come first.
        self.own = list(own.values())
        self.default = settings.default_model
        if self.default not in self.models:
            raise InputError(f"--default-model: {self._unknown(self.default)}")
        self._gains: dict[str, tuple[complex, ...]] = {}
        for entry in settings.calibration:
            self._add_calibration(entry)

    def _add_calibration(self, entry: str) -> None:
        """MODEL=FILE, or FILE for every model with that many channels."""
        name, _, path = entry.partition("=")
        if path and name not in self.models and not os.path.exists(entry):
            raise InputError(f"--calibration: {self._unknown(name)}")
        chosen = [self.models[name]] if path and name in self.models else None
        gains = tuple(load_calibration(path if chosen else entry).tolist())
        fitting = [m for m in chosen or self.models.values() if m.array.size == len(gains)]
        if not fitting:
            raise InputError(
                f"--calibration {entry}: the model does not have {len(gains)} elements"
            )
        self._gains.update({model.name: gains for model in fitting})

    def _unknown(self, name: str) -> str:
        return f"unknown model {name!r:.60}; the loaded models are {', '.join(self.models)}"

    def warm_up(self) -> None:
        """Run each model once, so that no request waits for its kernels."""
        for model in self.models.values():
            model.warm_up()

    def summary(self) -> str:
        """What the operator reads at the start."""
        return (
            f"Serving {', '.join(self.models)}. A request that names no model gets {self.default}; "
            "--default-model changes that."
        )

    def get(self, name: str | None) -> Estimator:
        """The named model, or the default."""
        model = self.models.get(self.default if name is None else name)
        if model is None:
            raise Refusal(404, self._unknown(str(name)))
        return model

    def options(self, model: Estimator, values: dict[str, Any]) -> Options:
        """A request's options, checked; its own calibration replaces the operator's."""
        if isinstance(values.get("calibration"), str):
            raise InputError(
                "calibration must be the gains or a calibration file's content, not a path"
            )
        options = Options.parse(**values)
        if options.calibration is None and model.name in self._gains:
            options = dataclasses.replace(options, calibration=self._gains[model.name])
        model.check(options)
        return options

    def check_length(self, model: Estimator, length: int) -> None:
        """Refuse a snapshot of the wrong length, naming a loaded model that would take it."""
        if length != model.array.size:
            fitting = [name for name in self._by_interest if self.models[name].array.size == length]
            error = wrong_length(length, model.array.size, model.name, next(iter(fitting), None))
            raise InputError(f"{error}; {self.way_to(fitting[0])}") if fitting else error

    def describe(self, model: Estimator) -> dict[str, Any]:
        """One entry of the model list."""
        return {**model.info(), "calibrated": model.name in self._gains}

    def way_to(self, name: str) -> str:
        """How a request reaches a model."""
        return (
            f"name the model in the request, as in model={name}, "
            f"or start the service with --default-model {name}"
        )
