"""The commands: the only place that wires parts together.

Each command imports what it needs when it runs, so that `--help` and `ctl` answer at once.
"""

import errno
import os
import sys

from dtvd.cli.output import complain
from dtvd.errors import InputError

__all__ = ["main"]


def main() -> None:
    # The matrices are tiny: a pool of BLAS threads would only cost memory and wake-ups.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from dtvd.cli.app import app

    try:
        app(prog_name="dtvd")
    except InputError as error:
        complain(error)
        sys.exit(2)
    except OSError as error:
        # Even asking whether such a path exists raises, and any command may be given one.
        if not (error.filename and error.errno in (errno.ENAMETOOLONG, errno.EACCES, errno.ELOOP)):
            raise
        complain(f"{error.filename}: {error.strerror}")
        sys.exit(2)
