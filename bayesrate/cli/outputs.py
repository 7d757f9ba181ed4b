"""Writing a fit's outputs so that the fit is never lost, and a folder never holds those of two runs."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from bayesrate.arguments import user_path
from bayesrate.errors import DataError
from bayesrate.files.writing import make_folder_of, written_together
from bayesrate.fit import Fit
from bayesrate.machine.interrupts import Hold, interrupts_held

type Writer = Callable[[Fit, Path], None]

SAVED_FIT = "fit.nc"
INDICATION = "indication.csv"
INDICATED_TARIFF = "indicated-tariff.csv"
CLAIMS_OUTSIDE = "claims-outside-cover.csv"
_MADE_FROM_FIT = ("fit.html", "fit-tariff.csv", INDICATION, INDICATED_TARIFF, CLAIMS_OUTSIDE)
"""What is not always written beside a saved fit. Old ones may have been edited since, so they are only named."""
_PLACES_OF_RESCUE = (".", "~", None)
"""None is the system's temporary folder, which comes last because it may not be kept."""


@dataclass
class Outcome:
    lines: list[str] = field(default_factory=list)
    """What was done, for the user."""
    failures: list[str] = field(default_factory=list)
    is_interrupted: bool = False


def write_outputs(fit: Fit, writers: Mapping[Path, Writer]) -> Outcome:
    """Replace an earlier run's outputs with those of this fit. The first writer saves the fit itself.

    If the disk refuses the fit, or a file that would replace an old one, the folder stays as it was and the fit is
    saved elsewhere. Any other output that is missing, for a fault or for Ctrl-C, takes its old file with it.
    """
    outcome = Outcome()
    with interrupts_held() as hold:
        try:
            _replace_together(fit, writers, hold, outcome)
        except DataError as error:
            outcome.failures.append(str(error))
            outcome.lines += ["No earlier output was changed.", _rescue(fit)]
        with _noting_interrupt(outcome):
            hold.let_through()
    return outcome


@contextmanager
def _noting_interrupt(outcome: Outcome) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        outcome.is_interrupted = True


def _replace_together(fit: Fit, writers: Mapping[Path, Writer], hold: Hold, outcome: Outcome) -> None:
    saved, *others = writers
    make_folder_of(saved)
    earlier = [path for path in writers if path.is_file()]
    with written_together() as batch:
        writers[saved](fit, saved)
        with _noting_interrupt(outcome), hold.lifted():  # The saved fit can give these again.
            for path in others:
                try:
                    writers[path](fit, path)
                except Exception as error:  # One that fails, for any reason, must not cost the user the fit.
                    is_refused_by_disk = isinstance(error.__cause__, OSError)
                    if is_refused_by_disk and path in earlier:
                        raise DataError(str(error)) from error
                    outcome.failures.append(f"{path} was not written. {str(error) or type(error).__name__}")
        written = batch.replace(writers)
    outcome.lines += [f"Wrote {path}" for path in written]
    outcome.lines += [
        f"Removed {path}, which was from an earlier run." for path in earlier if path not in written
    ]
    for name in _MADE_FROM_FIT:
        if saved.with_name(name).is_file() and saved.with_name(name) not in writers:
            outcome.lines.append(f"Note: {saved.with_name(name)} is from an earlier run. Make it again.")


def _rescue(fit: Fit) -> str:
    """Save the fit in a new folder, wherever there is room, and say where."""
    for place in _PLACES_OF_RESCUE:
        with suppress(OSError, DataError), ExitStack() as undo:
            parent = None if place is None else user_path(place)
            folder = Path(tempfile.mkdtemp(prefix="bayesrate-rescued-", dir=parent))
            undo.callback(folder.rmdir)
            fit.save(folder / SAVED_FIT)
            undo.pop_all()
            return f"The fit was saved as {folder / SAVED_FIT}."
    return f"The fit could not be saved elsewhere either. To get the same one again, give --seed {fit.seed}."
