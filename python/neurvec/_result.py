"""What `solve` and `simulate` return."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import PathLike, Reals
from ._installation import optional
from ._logs import EventLog, observation_columns, subjects_of
from ._reports import Record, Report
from .errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


WEIGHTED = "weighted sum"


class Result:
    """An ensemble. `result["name"]` is an output as (time, trajectory), or else a summary or a parameter.

    Attributes:
        t: The saved times.
        y: (time, trajectory, output). It is None if the states were not kept, and is mapped from `out` if that is a
            .npy file. With `on_device` on a GPU, it is for `from_dlpack`.
        names: Those of the outputs, which are the states unless others were asked for.
        parameters: By name, the values of those that vary. A run that keeps no states or summaries has none.
        summaries: By name, a value for each trajectory.
        failed: The indices of the trajectories that failed. From then on, their values are NaN.
        statistics: If asked for: `mean`, `std`, `min`, `max` and `count` as (time, output), and with a further axis any
            `quantiles`, `edges` and `histograms`. They leave out the trajectories that failed.
        summary_statistics: The same for each summary, by name.
        t_events: For each of `solve`'s events, when it first happened to each trajectory, or NaN.
        t_event_sensitivities: For each, the derivatives of those times, by name.
        y_events: The outputs there, as (trajectory, output). A run without states, or with a corrector, has none.
        event_counts: How often it did.
        sol: With `dense_output`, a function that gives `y` at any times.
        subjects: With records, the ID of each trajectory.
        sensitivities: By the name of a parameter or a state, the derivatives of `y`, in its shape.
        summary_sensitivities: By summary and then by that name, a derivative for each trajectory.
        gradient: With `gradients`, the same summed over the trajectories, in a fixed order.
        columns: `names`, and then the names of their derivatives, such as "d(level)/d(clearance)". Files, statistics
            and tables have all of these.
    """

    def __init__(self, fields: dict[str, Any], configuration: Any, ids: dict[str, Any] | None = None) -> None:
        self._configuration = configuration
        self._fields = {key: fields[key] for key in ("json", "text", "flawed", "notes", "warnings", "written")}
        self.t: NDArray[np.float64] = fields["t"]
        outputs, summaries = fields["own"]
        self._directions: list[str] = fields["directions"]
        self.columns: list[str] = fields["names"]
        self.names: list[str] = self.columns[:outputs]
        self._take_frames(fields["y"])
        self.parameters = _by_name(fields["parameter_names"], fields["parameters"])
        self._summary_columns = _by_name(fields["summary_names"], fields["summaries"])
        self.summaries = Record(islice(self._summary_columns.items(), summaries))
        self.summary_sensitivities = Record(
            (name, Record((by, self._summary_columns[f"d({name})/d({by})"]) for by in self._directions))
            for name in dict.fromkeys((*self.summaries, WEIGHTED))
            if self._directions and f"d({name})/d({self._directions[0]})" in self._summary_columns
        )
        sums = fields["gradient"].reshape(len(self._directions) or 1, -1).T.tolist()
        self.gradient = Record(
            (name, Record(zip(self._directions, row, strict=True)))
            for name, row in zip(self.summary_sensitivities, sums, strict=False)
        )
        self.failed: NDArray[np.int64] = fields["failed"]
        self.statistics = _shaped(fields["statistics"], (len(self.t), len(self.columns)))
        self.summary_statistics = Record()
        if table := _shaped(fields["summary_statistics"], (len(self._summary_columns),)):
            for index, name in enumerate(self._summary_columns):
                self.summary_statistics[name] = Record((key, values[index]) for key, values in table.items())
        self.t_events: list[NDArray[np.float64]] = []
        self.t_event_sensitivities: list[Record] = []
        self.y_events: list[Reals] = []
        self.event_counts: list[NDArray[np.float64]] = []
        self.sol: Callable[[ArrayLike], Reals] | None = None
        self.subjects: Any = subjects_of(fields["subjects"], ids or {}) if fields["subjects"] else None
        self._observations: Reals | None = fields["observations"]
        rows = fields["events"].reshape(-1, 3 + len(self.columns))
        self._log = EventLog(rows, fields["event_names"]) if fields["keeps_events"] and fields["event_names"] else None
        # Initial states that a summary may be drawn over.
        self._starts: dict[str, Reals] = {}

    def _take_frames(self, frames: Any) -> None:
        """They have all the columns. Those on a GPU cannot be divided."""
        count = len(self.names)
        divided = isinstance(frames, np.ndarray) and len(self.columns) > count
        self._frames: Any = frames if divided else None
        self.y: Any = frames[..., :count] if divided else frames
        self.sensitivities = Record(
            (name, frames[..., count * block : count * (block + 1)])
            for block, name in enumerate(self._directions if divided else (), 1)
        )

    def _drop_summary(self, name: str) -> None:
        """With its derivatives."""
        tables = (
            self.summaries,
            self._summary_columns,
            self.summary_sensitivities,
            self.gradient,
            self.summary_statistics,
        )
        for column in (name, *(f"d({name})/d({by})" for by in self._directions)):
            for table in tables:
                table.pop(column, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that an earlier release pickled lacks these."""
        later = dict.fromkeys(("sol", "subjects", "_observations", "_log"))
        derivatives: dict[str, Any] = {
            "_directions": [],
            "_frames": None,
            "summary_sensitivities": Record(),
            "gradient": Record(),
            "t_event_sensitivities": [],
        }
        own = {"columns": state["names"], "_summary_columns": state["summaries"]}
        self.__dict__.update({"y_events": [], "_starts": {}, **later, **derivatives, **own, **state})
        self._take_frames(self.y if self._frames is None else self._frames)

    def __getstate__(self) -> dict[str, Any]:
        views = {} if self._frames is None else {"y": None, "sensitivities": None}
        return self.__dict__ | {"_configuration": self._config()} | views

    def _config(self) -> dict[str, Any]:
        """The configuration that it ran."""
        if not isinstance(self._configuration, dict):
            self._configuration = json.loads(self._configuration.json())
        config: dict[str, Any] = self._configuration
        return config

    @cached_property
    def initial_grids(self) -> Record:
        """By name, each trajectory's initial value of the states that run through a grid."""
        indices = np.arange(self.report.trajectories)
        return Record(
            (name, np.linspace(*entry["grid"])[indices // entry["repeats"] % entry["grid"][2]])
            for name, entry in self.report.get("initial_grids", {}).items()
        )

    @cached_property
    def report(self) -> Report:
        """All that the command's --json has: the steps, the seconds, the causes of failures, and what `tune` chose."""
        return Report(self._fields)

    @property
    def audit(self) -> Record | None:
        """The errors that an accurate solver measured on a sample, such as `relative_error`; None without an audit.

        `worst_error` is that of `worst_trajectory`, the worst of the sample and of those at the extremes.
        """
        audit: Record | None = self.report["audit"]
        return audit

    @property
    def success(self) -> bool:
        """Whether no trajectory failed, and any tolerance was met."""
        return not self._fields["flawed"]

    @property
    def status(self) -> int:
        """As in SciPy: -1 if any trajectory failed, or else 1 if an event stopped any, or else 0."""
        return -1 if len(self.failed) else int(self.report.stopped_count > 0)

    @property
    def message(self) -> str:
        """The same in words."""
        report = self.report
        if self.status < 0:
            causes = dict.fromkeys(failure.get("cause", "not_finite") for failure in report.failed)
            return f"{len(self.failed):,} of {report.trajectories:,} trajectories failed: {', '.join(causes)}."
        if self.status > 0:
            return f"A terminal event stopped {report.stopped_count:,} of {report.trajectories:,} trajectories."
        return "Every trajectory reached the end of the run."

    @property
    def nfev(self) -> int | None:
        """The evaluations of the equations in the stages of all trajectories' steps; None with a corrector."""
        return int(self.report["evaluations"]) if "evaluations" in self.report else None

    @property
    def njev(self) -> int:
        """The accepted stiff steps, each of which evaluates the Jacobian and factors a matrix."""
        return int(self.report.get("steps", {}).get("stiff", 0))

    nlu = njev

    def __getitem__(self, name: str | int) -> Reals:
        if isinstance(name, int | np.integer):
            return self._states()[:, :, name]
        if name in self.columns:
            return self._all_columns()[:, :, self.columns.index(name)]
        for table in (self._summary_columns, self.parameters):
            if name in table:
                values: Reals = table[name]
                return values
        if name in ("t", "trajectory") and f"{name}_" in self.names:
            return self[f"{name}_"]  # an SBML model's, whose own name is that of an axis
        raise KeyError(f"the result has no {name!r}. It has {_listed(self)}")

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.columns, *self._summary_columns, *self.parameters]))

    def __repr__(self) -> str:
        report, audit = self.report, self.audit
        rows = {
            "t": f"{len(self.t):,} saved, from {self.t[0]:g} to {self.t[-1]:g}",
            "y": "not kept" if self.y is None else f"({len(self.t)}, {report.trajectories}, {len(self.names)})",
            "names": _listed(self.names),
            "parameters": _listed(self.parameters),
            "summaries": _listed(self.summaries),
            "derivatives": _listed(self._directions),
            "statistics": _listed(self.statistics or ()),
            "stopped": f"{report.stopped_count:,}" if report.stopped_count else "",
            "failed": f"{len(self.failed):,}: {_listed(self.failed[:9])}" if len(self.failed) else "none",
            "audit": "none" if audit is None else f"relative error {np.float64(audit.relative_error):.1e}",
        }
        solver = (
            "a corrector" if report.corrected else " and ".join(report.get("chosen_schemes", [report.solver.scheme]))
        )
        count = f"{report.trajectories:,} trajector{'y' if report.trajectories == 1 else 'ies'}"
        head = f"neurvec.Result: {count} by {solver}, in {report.seconds:.2g} s on {report.device}"
        return "\n".join(
            [head, *(f"  {key:>{11 if self._directions else 10}}: {text}" for key, text in rows.items() if text)]
        )

    def plot(self, names: Iterable[str] | None = None, *, path: PathLike | None = None) -> "Figure":
        """Draws a panel for each of `names`, by default the outputs and summaries, and saves it if given a `path`.

        An output is drawn against time, as bands if there are many trajectories. A summary is a curve over one
        parameter, a map over a grid of two, or else a histogram. It needs matplotlib.
        """
        optional("matplotlib", "plot")
        from ._drawing import draw

        return draw(self, None if names is None else [names] if isinstance(names, str) else list(names), path)

    def plot_bifurcation(
        self,
        output: str,
        parameter: str | None = None,
        *,
        event: Any = None,
        after: float | None = None,
        path: PathLike | None = None,
    ) -> "Figure":
        """Draws an output at every firing of the events against a parameter, by default the one that varies.

        It needs `keep_events`. `event` picks one of them, and `after` leaves out the transient up to that time.
        """
        optional("matplotlib", "plot")
        from ._drawing import draw_bifurcation

        return draw_bifurcation(self, self._firings(event, after), output, parameter, path)

    def plot_section(
        self, x: str, y: str, *, event: Any = None, after: float | None = None, path: PathLike | None = None
    ) -> "Figure":
        """Draws a Poincaré section: two outputs at every firing, with a colour for each trajectory. See above."""
        optional("matplotlib", "plot")
        from ._drawing import draw_section

        return draw_section(self, self._firings(event, after), x, y, path)

    def _firings(self, event: Any = None, after: float | None = None) -> EventLog:
        if self._log is None:
            raise InputError("the events were not kept. Give it events, and run it again with keep_events=True")
        rows, names = self._log.rows, self._log.names
        if event is not None:
            if event not in names:
                raise InputError(f"event is {event!r}. Give one of {_listed(names)}")
            rows = rows[rows[:, 1] == names.index(event)]
        if after is not None:
            rows = rows[rows[:, 2] <= after if self.t[-1] < self.t[0] else rows[:, 2] >= after]
        return EventLog(rows, names)

    def to_pandas(self, table: Literal["states", "summaries", "events", "observations"] | None = None) -> Any:
        """A DataFrame of the states, indexed by time and trajectory; or of each trajectory's parameters and summaries.

        By default it is the states, if they were kept. "events" has the trajectory, the event, t and the outputs for
        every firing. "observations" has ID, TIME and the outputs for each observation of the records, in their order.
        """
        pandas = optional("pandas", "pandas")
        if table not in (None, "states", "summaries", "events", "observations"):
            raise InputError(f'table is {table!r}. Give "states", "summaries", "events" or "observations"')
        if table == "events":
            return pandas.DataFrame(self._firings().columns(self.columns))
        if table == "observations":
            if self.subjects is None:
                raise InputError("the run had no records, and so no observations. Give `records` to simulate")
            rows = np.empty((0, 2 + len(self.columns))) if self._observations is None else self._observations
            return pandas.DataFrame(observation_columns(rows, self.subjects, self.columns))
        if table == "summaries" or (table is None and self.y is None):
            grids = {f"initial {key}" if key in self.summaries else key: v for key, v in self.initial_grids.items()}
            ids = {} if self.subjects is None else {"ID": self.subjects}
            return pandas.DataFrame({**ids, **self.parameters, **self._summary_columns, **grids}).rename_axis(
                "trajectory"
            )
        states = self._all_columns()
        index = pandas.MultiIndex.from_product([self.t, range(states.shape[1])], names=["time", "trajectory"])
        return pandas.DataFrame(states.reshape(-1, len(self.columns)), index=index, columns=self.columns, copy=False)

    def to_xarray(self) -> Any:
        """A Dataset over `time` and `trajectory`, with the parameters as coordinates. A name in use gains a _."""
        xarray = optional("xarray", "xarray")
        count = self.report.trajectories
        dataset = xarray.Dataset(coords={"time": self.t, "trajectory": np.arange(count)})
        outputs = {} if self.y is None else {name: self[name] for name in self.columns}
        for table, place in ((outputs, dataset), (self._summary_columns, dataset), (self.parameters, dataset.coords)):
            for name, values in table.items():
                while name in dataset.variables:
                    name += "_"
                place[name] = (("time", "trajectory")[-values.ndim :], values)
        if self.audit is not None and self.audit.relative_error is not None:
            dataset.attrs["relative_error"] = self.audit.relative_error
        return dataset

    def _all_columns(self) -> Reals:
        frames: Reals = self._states() if self._frames is None else self._frames
        return frames

    def _states(self) -> Reals:
        if self.y is None:
            raise InputError("the states were not kept. Run it again with keep_states=True")
        if not isinstance(self.y, np.ndarray):
            raise InputError("the states are on the GPU. Take them with from_dlpack(result.y), or leave out on_device")
        return self.y


def _by_name(names: list[str], table: Reals | None) -> Record:
    return Record() if table is None else Record(zip(names, table.T, strict=True))


def _shaped(table: dict[str, Any] | None, shape: tuple[int, ...]) -> Record | None:
    if table is None:
        return None
    further = ("quantiles", "edges", "histograms")
    return Record(
        (key, values.reshape((*shape, -1) if key in further else shape)) for key, values in table.items() if values.size
    )


def _listed(names: Iterable[Any]) -> str:
    words = [str(name) for name in names]
    return ", ".join(words if len(words) <= 8 else [*words[:8], "..."])
