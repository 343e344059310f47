"""The `securevlc` command."""

import io
import sys


def main() -> None:
    """Run a command, and show a user's mistake or a failed write as one message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # an old code page may lack a letter of a name
            stream.reconfigure(errors="backslashreplace")
    from vlc_experiments.cli.commands import app

    try:
        app(prog_name="securevlc")
    except (ValueError, OSError) as error:
        from vlc_env import InputError

        if not isinstance(error, InputError | OSError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
