"""import-linter holds the direction of imports. This holds the folders."""

from collections import Counter
from pathlib import Path

import dtvd

MOST_MODULES = 20  # more than this, and a folder no longer shows at a glance what it is for


def test_no_folder_has_too_many_modules():
    modules = [path for path in Path(dtvd.__file__).parent.rglob("*.py") if path.name != "__init__.py"]
    counts = Counter(path.parent for path in modules)
    assert len(counts) > 10
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}
