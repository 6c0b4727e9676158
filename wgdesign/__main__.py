"""`python -m wgdesign`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # -m puts the working folder first on the path, where a file beside a spec could stand in for a library.
    if Path(sys.path[0]) == Path.cwd() != Path(__file__).parent.parent:
        del sys.path[0]

    from wgdesign._commands.cli import main

    main()
