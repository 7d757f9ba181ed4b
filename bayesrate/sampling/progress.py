"""One progress bar for a whole fit, in a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes what is being done and the share of it that is finished."""
    if not shown:
        yield lambda stage, share: None
        return
    from tqdm import tqdm

    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
    layout = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed}"
    with tqdm(total=100, desc="Preparing", file=stream, leave=False, bar_format=layout) as bar:

        def update(stage: str, share: float) -> None:
            if not bar.disable and (bar.desc, bar.n) != (stage, int(100 * share)):
                bar.desc, bar.n = stage, int(100 * share)
                bar.refresh()

        yield update
