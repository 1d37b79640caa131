import ast
import inspect
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import nmcore

ORDER = ["model", "sources", "data", "engines", "tomography", "estimate", "planning", "simulate", "methods"]
ORDER += ["studies", "io", "lab", "plots", "notebook"]
ROOT = Path(nmcore.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("nmcore", "dashboard")
    for path in (ROOT.parent / package).rglob("*.py")
}


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    """The modules that a file imports anywhere: at its top, inside a function, or only for the type checker."""
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def test_each_package_imports_only_those_above_it():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(ORDER)
    for rank, package in enumerate(ORDER):
        forbidden = {f"nmcore.{later}" for later in ORDER[rank + 1 :]} | {"nmcore"}
        # A structure and a device are made of sources, which are in turn made of strings and quantities.
        forbidden -= {"nmcore.sources"} if package == "model" else set()
        for path in (ROOT / package).rglob("*.py"):
            assert not forbidden & {".".join(name.split(".")[:2]) for name in imports(path)}, path


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: set(imports(path)) - {name} for name, path in MODULES.items()}
    TopologicalSorter(graph).prepare()  # It raises a CycleError that lists the circle.


def test_no_two_classes_of_the_core_share_a_name():
    names = Counter(node.name for path in ROOT.rglob("*.py") for node in nodes(path) if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


def test_the_core_never_imports_the_page():
    for path in ROOT.rglob("*.py"):
        tops = {name.partition(".")[0] for name in imports(path)}
        assert not tops & {"panel", "panel_material_ui", "param", "dashboard"}, path
        assert path.parent.name == "plots" or not tops & {"bokeh", "holoviews"}, path


def test_help_imports_nothing_heavy():
    code = "import sys, dashboard.cli; print({'numpy', 'nmcore', 'panel'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


def test_the_core_loads_neither_qiskit_nor_plotting_until_they_are_needed():
    heavy = {"holoviews", "bokeh", "panel", "qiskit"}
    code = f"import sys, nmcore; nmcore.preset('pair')._repr_html_(); print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


def test_every_public_name_is_in_the_manual():
    manual = (ROOT.parent / "docs" / "library.md").read_text(encoding="utf-8")
    for name in nmcore.__all__:
        # The source decides, since a dataclass without a docstring is given its signature as one.
        assert ast.get_docstring(ast.parse(inspect.getsource(getattr(nmcore, name))).body[0]), name
        assert f"`{name}" in manual, name
