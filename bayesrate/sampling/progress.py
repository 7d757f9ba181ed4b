"""One progress bar for a whole fit, in a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_BAR_FORMAT = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed}"


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes what is being done and the share of it that is finished."""
    if not shown:
        yield lambda stage, share: None
        return
    from tqdm import tqdm

    in_notebook = "ipykernel" in sys.modules
    stream = sys.stdout if in_notebook else sys.stderr  # A notebook shows stderr as a warning.
    with tqdm(total=100, desc="Preparing", file=stream, leave=False, bar_format=_BAR_FORMAT) as bar:

        def update(stage: str, share: float) -> None:
            if bar.disable:
                return
            percent = int(100 * share)
            if stage != bar.desc or percent != bar.n:
                bar.desc = stage
                bar.n = percent
                bar.refresh()

        yield update
