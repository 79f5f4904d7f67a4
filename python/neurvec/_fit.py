"""`fit`, and what it returns."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from . import _engines
from ._arrays import PathLike, columns_of, optional_path, path_of
from ._configuration import Config
from ._installation import optional
from ._objective import Floats, Objective
from ._reports import Record, Report
from .errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Profile:
    """A parameter's profile likelihood, in the user's units.

    Attributes:
        values: Of the parameter, rising.
        objective: The least that the other parameters reach at each.
        low, high: The interval, whose ends are where the objective passes `threshold`.
        open_below, open_above: Whether it stays below that as far as the bound, which is then the end.
    """

    name: str
    values: Floats = field(repr=False)
    objective: Floats = field(repr=False)
    threshold: float = field(repr=False)
    low: float
    high: float
    open_below: bool
    open_above: bool

    @property
    def interval(self) -> tuple[float, float]:
        return self.low, self.high


class Fit:
    """It prints as the command's text.

    Attributes:
        best: By name, in the user's units.
        standard_errors: The same, from Fisher's information. One that the data do not bound is infinite.
        x: The best on the parameters' scales, as `objective` takes it.
        value: The objective there.
        values: That of every start, sorted.
        points, starts, iterations: In that order: the x at which each ended, its number, and its iterations.
        agreeing: How many ended within 0.1 of the best.
        at_bounds, undetermined: The names of those at a bound, and of those that the data cannot determine.
        profiles: By name, those that have been found so far.
    """

    def __init__(self, objective: Objective, fields: dict[str, Any], progress: bool | None) -> None:
        self.objective = objective
        self.report = Report(fields)
        self.names = objective.names
        self.best: dict[str, float] = dict(self.report["best"])
        self.standard_errors = dict(zip(self.names, fields["standard_errors"].tolist(), strict=True))
        self.values: Floats = fields["values"]
        self.value = float(self.values[0])
        self.points: Floats = fields["x"].reshape(len(self.values), -1)
        self.x: Floats = self.points[0]
        self.starts, self.iterations = fields["starts"], fields["iterations"]
        self.agreeing: int = self.report["agreeing"]
        self.at_bounds: list[str] = self.report["at_bounds"]
        self.undetermined: list[str] = self.report["undetermined"]
        self.profiles = {entry[0]: Profile(*entry) for entry in fields["profiles"]}
        self._progress = progress

    def profile(self, names: Iterable[str] | str | None = None, *, level: float = 0.95) -> dict[str, Profile]:
        """The profile likelihood of each of `names`, by default all, with its interval at that level of confidence."""
        listed = [] if names is None else [names] if isinstance(names, str) else [str(name) for name in names]
        own = self.objective
        fields = _engines.run(
            lambda engine: engine.profile(own._native, self.x, listed, float(level)),
            own._device,
            own._threads,
            self._progress,
        )
        found = {entry[0]: Profile(*entry) for entry in fields["profiles"]}
        self.profiles |= found
        return found

    def predict(self) -> Record:
        """As `Objective.predict`, for the best parameters."""
        return self.objective.predict(self.x)

    def to_pandas(self, table: Literal["starts", "predictions"] = "starts") -> Any:
        """A row for each start, from the best on, with its parameters in the user's units; or for each measurement."""
        pandas = optional("pandas", "pandas")
        if table == "predictions":
            return pandas.DataFrame(self.predict())
        if table != "starts":
            raise InputError(f'table is {table!r}. Give "starts" or "predictions"')
        index = pandas.Index(self.starts, name="start")
        own = pandas.DataFrame({"value": self.values, "iterations": self.iterations}, index)
        return pandas.concat([own, pandas.DataFrame(self.objective.values(self.points), index)], axis=1)

    def plot(
        self, what: Literal["fit", "starts", "profiles"] | None = None, *, path: PathLike | None = None
    ) -> "Figure":
        """Draws the fit against the data, the sorted values of the starts, or the profiles, which it finds if need be.

        By default it draws the first two, and any profiles that have been found. It needs matplotlib.
        """
        if what not in (None, "fit", "starts", "profiles"):
            raise InputError(f'what is {what!r}. Give "fit", "starts" or "profiles"')
        pyplot = optional("matplotlib.pyplot", "plot")
        from .plot import drawing, fits

        panels: list[fits.Panel] = []
        if what in (None, "fit"):
            curves = self.objective._predictions(self.objective._native.curves(), self.x, warns=False)
            panels += fits.fit_panels(self.predict(), curves)
        if what in (None, "starts"):
            panels.append(fits.starts_panel(self.values))
        if what == "profiles" and not self.profiles:
            self.profile()
        if what in (None, "profiles"):
            panels += [fits.profile_panel(p.name, p.values, p.objective, p.threshold) for p in self.profiles.values()]
        figure = fits.figure_of(panels, pyplot.figure)
        if path is not None:
            drawing.save(figure, Path(path_of(path, "path")))
        return figure

    def __repr__(self) -> str:
        return self.report.text


def fit(
    config: Config | Objective,
    *,
    starts: Any = None,
    data: Any = None,
    records: Any = None,
    estimate: Mapping[str, Any] | None = None,
    observables: Any = None,
    profile: bool = False,
    out: PathLike | None = None,
    resume: bool = False,
    settings: Mapping[str, Any] | None = None,
    device: str = "auto",
    threads: int = 0,
    progress: bool | None = None,
) -> Fit:
    """Estimates parameters from data, by a bounded trust region from many starts at once.

    Args:
        config: A dict or a JSON file with a section `fit`, which the next arguments may fill in; or an Objective, which
            keeps its own device and threads.
        starts: How many to draw from the priors, 100 by default. Or the starts themselves: an x as `Objective` takes
            it, or a dict or DataFrame of values by name.
        data: A .csv file, a DataFrame or a dict of columns: `time`, one for each observable, and any conditions.
        records: In place of that, dosing records whose column DV has the measurements.
        estimate: By name, a prior such as {"loguniform": [0.1, 100]}, or bounds as [low, high].
        observables: By name, each one's `formula`, `noise` and `distribution`. By default the columns that name a state
            or a definition are measured, with normal noise whose size is estimated too.
        profile: Whether to find every parameter's profile likelihood and interval at once.
        out: A folder for the report, its tables and a checkpoint.
        resume: Whether to go on from that checkpoint.

    The other arguments are those of `simulate`.

    Raises:
        InputError: The configuration or the data are wrong.
        RunError: No start could be integrated.
    """
    counted = isinstance(starts, numbers.Integral)
    given = {"data": data, "records": records, "estimate": estimate, "observables": observables, "settings": settings}
    if not isinstance(config, Objective):
        objective = Objective(config, **given, device=device, threads=threads)
    elif mixed := [name for name, value in given.items() if value is not None]:
        raise InputError(f"{mixed[0]} cannot change an Objective. Give it where that is made")
    else:
        objective = config
    if counted and starts < 1:
        raise InputError(f"starts is {starts}. Give 1 or more")
    points: Floats = np.empty(0)
    if starts is not None and not counted:
        named = columns_of(starts)
        points = objective._sets(starts if named is None else objective.scaled(named), "starts")[0]
        if len(points) == 0:
            raise InputError("starts is empty. Give one or more")
    arguments = (int(starts) if counted else 0, points, bool(profile), optional_path(out, "out"), bool(resume))
    fields = _engines.run(
        lambda engine: engine.fit(objective._native, *arguments), objective._device, objective._threads, progress
    )
    return Fit(objective, fields, progress)
