import ast
import re
import sys
import tomllib

from command import ROOT


def test_every_library_that_the_source_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [
        line
        for name, lines in project["optional-dependencies"].items()
        if name not in ("test", "dev")
        for line in lines
    ]
    declared = {
        word.replace("-", "_") for line in project["dependencies"] + extras for word in re.findall(r"[a-z][\w-]+", line)
    }
    imported = set()
    for path in (ROOT / "linksim").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    assert imported - sys.stdlib_module_names - {"linksim"} <= {name.replace("scikit_rf", "skrf") for name in declared}
