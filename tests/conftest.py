import os
import shutil
from pathlib import Path

import pytest

# Tests run side by side on small matrices, where BLAS threads only spin and slow each other down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark models."""
    folder = os.environ.get("LRSOLVE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set LRSOLVE_DATA to the folder of public benchmark models")
    return Path(folder).resolve()


@pytest.fixture(scope="module")
def browser():
    """Chromium, for which no name of a host resolves."""
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("chromium is not installed")
    rules = "--host-resolver-rules=MAP * ~NOTFOUND"
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=[rules])
