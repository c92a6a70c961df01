"""What `qnjax sensitivity`, `qnjax optimize` and `qnjax order` share: a model or a study in, and an answer out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from qnjax.cli import options
from qnjax.cli.options import Format
from qnjax.cli.output import print_frame, print_result, warn
from qnjax.errors import InputError, QnjaxError

if TYPE_CHECKING:
    import pandas as pd

    from qnjax.methods.base import Method
    from qnjax.model.network import Network
    from qnjax.optimization.answers import Answer

SourceArgument = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A model, or a study file, which flags override.")
]
MinimizeOption = Annotated[str | None, typer.Option("--minimize", metavar="METRIC", help="The metric to make least.")]
MaximizeOption = Annotated[str | None, typer.Option("--maximize", metavar="METRIC", help="The metric to make most.")]
VerifyOption = Annotated[bool, typer.Option("--verify", help="Simulate the chosen design beside the given one.")]
PrecisionOption = Annotated[float, typer.Option("--precision", help="The relative 95% half-width for --verify.")]
ExhaustiveOption = Annotated[
    bool | None,
    typer.Option(
        "--exhaustive/--screened",
        help="Let the default method do all the work, or have qna steer it, as it does in a long search.",
        show_default=False,
    ),
]
SeedOption = Annotated[int | None, typer.Option("--seed", min=0, help="Of all that is random. 0 by default.")]
OutOption = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Write the chosen design as a model.")]

T = TypeVar("T")

_RIVALS = ({"minimize", "maximize"}, {"budget", "target", "budgets"})


@dataclass(frozen=True)
class Question:
    network: "Network"
    method: "Method"
    arguments: dict[str, Any]
    inputs: tuple[Path, ...]

    def check_outputs(self, out: Path | None, plot: Path | None, precision: float) -> None:
        """Refuse now what would fail after the search."""
        from qnjax import plots
        from qnjax.files.models.loading import check_model_path

        plots.check_file(plot)
        if not 0 < precision < 1:
            raise InputError(f"should lie between 0 and 1, not {precision:g}", "--precision")
        for source in self.inputs if out else ():
            check_model_path(out or "", source)


def dtype(float32: bool) -> str:
    return "float32" if float32 else "float64"


def open_question(
    source: Path, table: str, method: str | None, option: list[str] | None, changes: list[str] | None, **flags: Any
) -> Question:
    """The model, the method and the arguments, from a study's `table` if `source` is one, and the flags given."""
    from qnjax.files.studies.optimization import QuestionFile, is_study
    from qnjax.files.studies.study import open_study

    given = {name: value for name, value in flags.items() if value not in (None, [], {})}
    if not is_study(source):
        return Question(options.open_model(source, changes), options.open_method(method, option), given, (source,))
    study = open_study(source, QuestionFile)
    overruled = {name for rivals in _RIVALS if rivals & given.keys() for name in rivals}
    written = {name: value for name, value in study.spec.arguments(table).items() if name not in overruled}
    for name in ("at_most", "at_least", "fixed"):
        if name in given:
            given[name] = written.get(name, {}) | given[name]
    if "before" in given:
        given["before"] = [*written.get("before", ()), *given["before"]]
    study = options.overridden(study, method, option, changes)
    return Question(study.network, study.method, written | given, (source, source.parent / study.spec.model))


def simulating(
    check: Callable[..., T], answer: "Answer", precision: float, seed: int | None
) -> tuple[T | None, QnjaxError | None]:
    """What `check` makes of an answer, or its error. The answer still stands then, so it is to be printed first."""
    try:
        return check(answer, precision=precision, seed=seed or 0), None
    except QnjaxError as error:
        return None, type(error)(f"cannot simulate the chosen design: {error}", "--verify")


def conclude(
    answer: "Answer",
    question: Question,
    form: Format,
    *,
    facts: dict[str, Any],
    tables: Sequence[tuple[str | None, "pd.DataFrame"]],
    out: Path | None,
    checked: "pd.DataFrame | None",
) -> None:
    """Save and print an answer. JSON gets `facts`; the terminal gets `tables`; CSV gets the first of them."""
    from qnjax.files.models.loading import save
    from qnjax.methods.evaluate import diagnose

    if out:
        save(answer.network, out)
    for note in diagnose(answer.network, answer.result, question.method):
        warn(note)
    if form is Format.JSON:
        common = {"objective": answer.objective, "value": answer.value, "given": answer.given_result.to_dict()}
        common["given"] |= {"value": answer.given_value} | facts.pop("given")  # type: ignore[operator]
        print_result(
            answer.result, form, common | facts | ({} if checked is None else {"verify": checked.to_dict("records")})
        )
    elif form is Format.CSV:
        print_frame(tables[0][1] if checked is None else _beside(tables[0][1], checked, answer.objective), form)
    else:
        print_result(answer.result, form)
        for title, frame in [*tables, *([] if checked is None else [("Simulated, with 95% half-widths", checked)])]:
            print_frame(frame, form, title)


def _beside(frame: "pd.DataFrame", checked: "pd.DataFrame", objective: str) -> "pd.DataFrame":
    """A comparison, with the simulated values as more columns. Its rows are either paths or designs."""
    if "design" in frame:
        columns = ["design", "simulated", "half_width"]
        return frame.merge(checked.loc[checked["metric"] == objective, columns], how="left", on="design")
    wide = checked.pivot(index="metric", columns="design", values=["simulated", "half_width"])
    wide.columns = [f"{design}_{name}" for name, design in wide.columns]
    return frame.join(wide, on="path")
