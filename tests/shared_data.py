"""Outside data that is kept beside the checkout, and that users do not have."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def shared_file(relative):
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs outside data that is not distributed: shared/{relative}")
    return path
