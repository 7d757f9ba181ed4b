"""A netCDF file that is safe to write on a disk that fails.

HDF5 cannot close a file after one of its writes has raised, and then crashes the process. So it must never see a
failure, nor Ctrl-C. Both are kept until it has returned.
"""

import io
import os
from collections.abc import Buffer, Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bayesrate.files import write_atomically
from bayesrate.machine.interrupts import interrupts_held

if TYPE_CHECKING:
    import h5netcdf


class _Unfailing(io.RawIOBase):
    """A file that carries on in memory once the disk has refused a write."""

    def __init__(self, on_disk: io.FileIO) -> None:
        self._stream: io.FileIO | io.BytesIO = on_disk
        self._failure: OSError | None = None

    def raise_any_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Buffer) -> int:
        return self._stream.readinto(buffer)

    def write(self, data: Buffer) -> int:
        whole = memoryview(data).cast("B")
        done = 0
        while done < len(whole):  # A disk that is nearly full takes only a part.
            try:
                done += self._stream.write(whole[done:])
            except OSError as error:
                self._move_to_memory(error)
        return done

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._stream.truncate(size)
        except OSError as error:
            self._move_to_memory(error)
            return self._stream.truncate(size)

    def _move_to_memory(self, failure: OSError) -> None:
        self._failure = failure.with_traceback(None)  # Its frames hold views of memory that HDF5 will free.
        position = self._stream.tell()
        self._stream.seek(0)
        self._stream = io.BytesIO(self._stream.read())
        self._stream.seek(position)


@contextmanager
def new_netcdf(path: str | os.PathLike[str]) -> Iterator[tuple["h5netcdf.File", Callable[[], None]]]:
    """Yield a file that takes the place of `path` once it is finished, and a function to call between arrays.

    That function raises if the disk has failed, or Ctrl-C was pressed.
    """
    with (
        write_atomically(path) as temporary,
        io.FileIO(temporary, "r+") as on_disk,
        interrupts_held() as hold,
    ):
        import h5netcdf

        stream = _Unfailing(on_disk)

        def stop_if_needed() -> None:
            stream.raise_any_failure()
            hold.let_through()

        with h5netcdf.File(stream, "w") as file:
            yield file, stop_if_needed
        stop_if_needed()
