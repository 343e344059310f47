"""The `securevlc` command."""

import io
import os
import sys


def main() -> None:
    """Run a command, and show a user's mistake or a failed write as one message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # an old code page may lack a letter of a name
            stream.reconfigure(errors="backslashreplace")
    from vlc_experiments.cli.commands import app

    try:
        words = sys.argv[1:]
        if "WANDB_SWEEP_PARAM_PATH" in os.environ:
            from vlc_experiments.tracking import without_trial_arguments

            words = without_trial_arguments(words)
        app(words, prog_name="securevlc")
    except (ValueError, OSError) as error:
        from vlc_env import InputError

        if not isinstance(error, InputError | OSError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
