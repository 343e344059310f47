"""What the scripts share. With `MEASURE_TINY=1` each runs in seconds, measures nothing, and leaves the manual alone."""

import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

Size = TypeVar("Size")
IS_TINY = os.environ.get("MEASURE_TINY") == "1"
IMAGES = Path.cwd() if IS_TINY else Path(__file__).parents[2] / "docs" / "images"


def size(full: Size, tiny: Size) -> Size:
    return tiny if IS_TINY else full


def parts(by_name: Mapping[str, Callable[[], None]]) -> list[Callable[[], None]]:
    """Those that the command names, or else all."""
    return [by_name[name] for name in sys.argv[1:] or by_name]
