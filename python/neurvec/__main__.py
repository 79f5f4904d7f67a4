"""The `neurvec` command, which is the C++ program within the package."""

import os
import signal
import sys

from ._installation import PACKAGE


def main() -> None:
    # Python ignores these, and the program would inherit that.
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)
    os.execve(PACKAGE / "bin/neurvec", ["neurvec", *sys.argv[1:]], {**os.environ, "NEURVEC_PYTHON": sys.executable})


if __name__ == "__main__":
    main()
