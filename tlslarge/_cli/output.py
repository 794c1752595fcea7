"""What the commands share in talking to the user."""

import json
import sys
from typing import Any


def show_progress() -> bool:
    """A progress bar is for a person: it would only litter a log."""
    return sys.stderr.isatty()


def say(message: str) -> None:
    print(f"tlslarge: {message}", file=sys.stderr)


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False, indent=2))
