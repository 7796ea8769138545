"""Programs written against a release keep working: lines may be added to public_api.txt, and none removed."""

import dataclasses
import inspect
import pkgutil
from pathlib import Path

import typer

import linksim
from linksim._api.options import Options
from linksim._cli.main import app
from linksim._io.results.layout import VARIABLES
from linksim._scenario.keys import leaf_types, schema_keys


def parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind >= parameter.KEYWORD_ONLY else position
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({parameter.name}{default}) at {place}"


def python_names():
    for module in (linksim, linksim.blocks):
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            yield full
            if inspect.isfunction(value) or dataclasses.is_dataclass(value) or name == "Dataset":
                yield from parameters(full, value)
            for base in inspect.getmro(value) if inspect.isclass(value) else ():
                for member, item in vars(base).items() if base.__module__.startswith("linksim") else ():
                    if not member.startswith(("_", "model_")):
                        yield f"{full}.{member}"
                        yield from parameters(f"{full}.{member}", item) if inspect.isfunction(item) else ()
    yield from (f"option {name}" for name in Options.__annotations__)


def surface():
    yield from python_names()
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name} {parameter.opts[0]}" for parameter in command.params)
    for key, field in schema_keys(linksim.Scenario).items():
        yield f"key {key} = {field.default!r}"
        yield from (f"key {key} takes {kind!r}" for kind in leaf_types(field.annotation) if isinstance(kind, str | int))
    yield from (f"variable {name} {variable.axes} in {variable.group}" for name, variable in VARIABLES.items())
    yield from (f"scenario {name}" for name in linksim.bundled_scenarios())


def test_the_public_surface_is_the_pinned_one():
    pinned, found = set(Path(__file__).with_name("public_api.txt").read_text("utf-8").splitlines()), set(surface())
    assert not pinned - found, "this breaks released programs"
    assert not found - pinned, "add these lines to public_api.txt if they are meant to last"


def test_everything_else_is_private_and_the_public_part_is_typed_and_documented():
    assert [module.name for module in pkgutil.iter_modules(linksim.__path__) if not module.name.startswith("_")] == [
        "blocks"
    ]
    assert Path(linksim.__file__).with_name("py.typed").exists()
    assert all(getattr(module, name).__doc__ for module in (linksim, linksim.blocks) for name in module.__all__)
