"""The negative log density of a model's parameters, given its data."""

import os
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _engines
from ._arrays import is_path, path_of
from ._configuration import Config, configuration_of, set_entry
from ._installation import native
from ._reports import Record
from .errors import InputError

Floats = NDArray[np.float64]
DERIVATIVES = ("auto", "forward", "reverse")


class Objective:
    """The negative log density of the parameters in a configuration's `fit`, for any optimiser or sampler.

    Each call takes x as (p,) or as (n, p), on the parameters' scales, and many sets cost far less in one call than
    apart. A set that cannot be integrated has an infinite value, and derivatives of NaN. So has one outside the bounds,
    unless `priors` is False.

    Args:
        config: A dict, or the path of a JSON file.
        data: In place of `fit.data`: a .csv file, a DataFrame or a dict of columns.
        records: The same as dosing records, whose column DV has the measurements.
        estimate: In place of `fit.estimate`.
        observables: In place of `fit.observables`.
        derivatives: How a gradient is found: "forward", "reverse", or "auto" for the cheaper.

    The other arguments are those of `simulate`.

    Attributes:
        names: Of the parameters, in the order of x.
        scales: "lin", "log" or "log10" for each.
        bounds: (p, 2), on those scales.
        nominal: The x of the configuration's own values.
    """

    def __init__(
        self,
        config: Config,
        *,
        data: Any = None,
        records: Any = None,
        estimate: Mapping[str, Any] | None = None,
        observables: Any = None,
        derivatives: Literal["auto", "forward", "reverse"] = "auto",
        settings: Mapping[str, Any] | None = None,
        device: str = "auto",
        threads: int = 0,
    ) -> None:
        if callable(config):
            raise InputError("config is a function. Make a configuration of it with neurvec.trace")
        if derivatives not in DERIVATIVES:
            raise InputError(f'derivatives is {derivatives!r}. Give "auto", "forward" or "reverse"')
        if data is not None and records is not None:
            raise InputError("data and records are both given. Keep one")
        table = records if data is None else data
        table = os.path.abspath(path_of(table, "data")) if is_path(table) else table
        given = {"fit.data": table, "fit.estimate": estimate, "fit.observables": observables}
        configuration = configuration_of(config, settings)
        for key, value in given.items():
            if value is not None:
                set_entry(configuration, key, value, key)
        self._native = native.Objective(configuration)
        self._configuration = configuration
        self._folder = os.path.abspath(os.path.dirname(path_of(config, "config")) if is_path(config) else "")
        self._derivatives, self._device, self._threads = derivatives, device, threads
        parameters = self._native.parameters()
        self.names = [name for name, *_ in parameters]
        self.scales = [scale for _, scale, *_ in parameters]
        self.bounds: Floats = np.array([entry[2:4] for entry in parameters]).reshape(-1, 2)
        self.nominal: Floats = np.array([entry[4] for entry in parameters])

    def __call__(self, x: ArrayLike, priors: bool = True) -> Any:
        """A float, or (n,)."""
        return self._evaluate(x, priors)["values"]

    def log_density(self, x: ArrayLike, priors: bool = True) -> Any:
        """The same with its sign changed, as emcee takes it."""
        return -self(x, priors)

    def value_and_gradient(self, x: ArrayLike, priors: bool = True) -> tuple[Any, Floats]:
        """As `scipy.optimize.minimize` takes them with `jac=True`. The gradient has the shape of x."""
        fields = self._evaluate(x, priors, gradients=True)
        return fields["values"], fields["gradients"]

    def gradient(self, x: ArrayLike, priors: bool = True) -> Floats:
        return self.value_and_gradient(x, priors)[1]

    def value_gradient_and_gauss_newton(self, x: ArrayLike, priors: bool = True) -> tuple[Any, Floats, Floats]:
        """As Fides takes them. The matrix is Fisher's information, and the curvature of the priors."""
        fields = self._evaluate(x, priors, matrices=True)
        return fields["values"], fields["gradients"], fields["gauss_newton"]

    def gauss_newton(self, x: ArrayLike, priors: bool = True) -> Floats:
        """(p, p) or (n, p, p). It stands in for the Hessian."""
        return self.value_gradient_and_gauss_newton(x, priors)[2]

    def predict(self, x: ArrayLike) -> Record:
        """Columns with an entry for each measurement, in the data's order, which `pandas.DataFrame` takes.

        They are `observable`, `condition`, `t`, `scale` and `measurement`; and `prediction` and `noise`, which have a
        row for each set if there are several. It warns why, if a set's value is infinite.
        """
        return self._predictions(self._native, x)

    def values(self, x: ArrayLike) -> dict[str, Any]:
        """By name, in the user's units."""
        sets, single = self._sets(x)
        inverse: dict[str, Any] = {"lin": np.copy, "log": np.exp, "log10": lambda column: 10.0**column}
        columns = (inverse[scale](column) for scale, column in zip(self.scales, sets.T, strict=True))
        return {name: float(column[0]) if single else column for name, column in zip(self.names, columns, strict=True)}

    def scaled(self, values: Mapping[str, ArrayLike]) -> Floats:
        """The x of such values. One that is left out has its nominal value."""
        for name in values.keys() - set(self.names):
            raise InputError(f"{name!r} is not estimated. The parameters are {', '.join(self.names)}")
        forward: dict[str, Any] = {"lin": np.copy, "log": np.log, "log10": np.log10}
        with np.errstate(all="ignore"):
            columns = [
                forward[scale](np.asarray(values[name], float)) if name in values else nominal
                for name, scale, nominal in zip(self.names, self.scales, self.nominal, strict=True)
            ]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def __repr__(self) -> str:
        return f"Objective of {', '.join(self.names) or 'no parameters'}"

    def __deepcopy__(self, _memo: Any) -> "Objective":
        made = object.__new__(Objective)
        made.__dict__.update(self.__dict__, bounds=self.bounds.copy(), nominal=self.nominal.copy())
        return made

    def __getstate__(self) -> dict[str, Any]:
        """Another process reads the configuration again, with the files that it names."""
        return {key: value for key, value in self.__dict__.items() if key != "_native"} | {
            "_configuration": self._configuration.document()
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._configuration = native.Configuration.from_json(state["_configuration"], self._folder)
        self._native = native.Objective(self._configuration)

    def _sets(self, x: ArrayLike, name: str = "x") -> tuple[Floats, bool]:
        try:
            sets = np.asarray(x, float, order="C")
        except (TypeError, ValueError):
            raise InputError(f"{name} is no array of numbers. Give one; `scaled` makes it of a dict") from None
        if sets.ndim > 2 or (sets.shape[-1] if sets.ndim else 1) != len(self.names):
            raise InputError(f"{name} has shape {sets.shape}. Give ({len(self.names)},) or (n, {len(self.names)})")
        return np.atleast_2d(sets), sets.ndim < 2

    def _evaluate(
        self,
        x: ArrayLike,
        priors: bool,
        gradients: bool = False,
        matrices: bool = False,
        predicted: native.Objective | None = None,
    ) -> dict[str, Any]:
        sets, single = self._sets(x)
        wanted = (bool(priors), gradients, matrices, predicted is not None, DERIVATIVES.index(self._derivatives))
        fields = _engines.run(
            lambda engine: engine.objective(predicted or self._native, sets, *wanted),
            self._device,
            self._threads,
            False,
        )
        lead, count = () if single else (len(sets),), len(self.names)
        shapes = {"gradients": (count,)} if gradients or matrices else {}
        for key, shape in (shapes | ({"gauss_newton": (count, count)} if matrices else {})).items():
            fields[key] = fields.get(key, np.empty(0)).reshape(lead + shape)
        fields["values"] = float(fields["values"][0]) if single else fields["values"]
        return fields

    def _predictions(self, predicted: native.Objective, x: ArrayLike, warns: bool = True) -> Record:
        fields = self._evaluate(x, False, predicted=predicted)
        if warns and (failures := [(number, text) for number, text in enumerate(fields.get("failures", ())) if text]):
            which = f"set {failures[0][0]}, of {len(failures)} in all," if np.ndim(x) == 2 else "this set"
            _engines.warn(f"{which} has no finite value: {failures[0][1]}")
        rows = predicted.measurements()
        keys = ("observable", "scale", "condition", "t", "measurement")
        columns = Record((key, np.array([row[place] for row in rows])) for place, key in enumerate(keys))
        for key in ("prediction", "noise"):
            columns[key] = fields.get(f"{key}s", np.empty(0)).reshape((*np.shape(x)[:-1], len(rows)))
        return columns
