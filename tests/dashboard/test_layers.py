import subprocess
import sys
from pathlib import Path

import dashboard
from tests.test_layers import imports

ORDER = ["theme", "shell", "widgets", "report", "screens", "page", "server", "app", "cli"]
ROOT = Path(dashboard.__file__).parent


def test_each_layer_imports_only_those_below_it():
    paths = [path for path in ROOT.rglob("*.py") if path != ROOT / "__init__.py"]
    layers = {path: path.relative_to(ROOT).parts[0].removesuffix(".py") for path in paths}
    assert set(layers.values()) == set(ORDER)
    for path, layer in layers.items():
        above = {f"dashboard.{later}" for later in ORDER[ORDER.index(layer) + 1 :]}
        assert not above & {".".join(name.split(".")[:2]) for name in imports(path)}, path


def test_a_worker_needs_no_panel_and_the_opening_page_no_holoviews():
    code = """
import sys, dashboard.shell.worker, dashboard.screens.workbench.store, dashboard.screens.fit.store
import dashboard.screens.tour.echo
print("panel" in sys.modules)
import bokeh.document, dashboard.server
from panel.io.state import set_curdoc
with set_curdoc(document := bokeh.document.Document()):
    dashboard.page.page().server_doc(document)
print("holoviews" in sys.modules, len(document.roots) > 0)
"""
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ran.stdout.split() == ["False", "False", "True"], ran.stderr
