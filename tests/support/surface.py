"""The public surface, one fact a line. `python -m support.surface` (from tests/) appends new facts to the record."""

import dataclasses
import importlib
import inspect
from pathlib import Path
from typing import get_args

import msgspec
import typer

from matchgate.cli import build_app
from matchgate.engine.kinds import KINDS
from matchgate.engine.specs import AccountSpec
from matchgate.protocol import reasons
from matchgate.protocol.codec import FromGateway, ToGateway
from matchgate.protocol.commands import Clock, Internal
from matchgate.protocol.feed import FeedEvent
from matchgate.protocol.replies import MarketInfo, OpenOrder, Position

RECORD = Path(__file__).parents[1] / "surface.txt"
MODULES = [
    *("", ".local", ".clients.strategies", ".clients.backtest", ".clients.bots"),
    *(".admin", ".backtest", ".live", ".replay", ".studies"),
]
REQUIRED = " is required"


def parameter_facts(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for at, parameter in enumerate(parameters):
        by_position = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
        yield f"{name}({parameter.name}) is {f'argument {at + 1}' if by_position else parameter.kind.description}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}) defaults to {parameter.default!r}"
        elif parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield f"{name}({parameter.name}){REQUIRED}"


def class_facts(name, kind, inherited):
    """What a public base class already has is recorded there alone."""
    yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:] if base in inherited or is_error(base))
    ours = [base for base in kind.__mro__ if base.__module__.startswith("matchgate")]
    own = [base for base in ours if not any(other in ours[1:] and issubclass(other, base) for other in inherited)]
    for member in sorted({member for base in own for member in vars(base) if not member.startswith("_")}):
        yield f"{name}.{member}"
        if inspect.isroutine(value := getattr(kind, member)):
            yield from parameter_facts(f"{name}.{member}", value)
    if name.endswith("Result"):  # Only its job makes one.
        return
    has_own_init = dataclasses.is_dataclass(kind) and kind.__dataclass_params__.init
    if has_own_init or inspect.isfunction(kind.__init__) or hasattr(kind.__init__, "__code__"):
        shared = {fact for base in inherited if base in ours[1:] for fact in parameter_facts(name, base.__init__)}
        yield from (fact for fact in parameter_facts(name, kind.__init__) if fact not in shared)


def is_error(kind):
    return issubclass(kind, Exception) and kind is not Exception


def python_facts():
    named = {}
    for suffix in MODULES:
        module = importlib.import_module(f"matchgate{suffix}")
        named |= {f"matchgate{suffix}.{name}": getattr(module, name) for name in module.__all__}
    classes, seen = [thing for thing in named.values() if inspect.isclass(thing)], []
    for name, thing in named.items():
        yield name
        short = name.rpartition(".")[2]
        if thing not in seen:
            yield from class_facts(short, thing, classes) if inspect.isclass(thing) else parameter_facts(short, thing)
        seen.append(thing)


def choices(parameter):
    annotation = parameter.type_descriptor.annotation
    return [each for kind in (annotation, *get_args(annotation)) for each in get_args(kind) if isinstance(each, str)]


def command_facts(name, command):
    yield name
    positional = [parameter for parameter in command.params if not parameter.opts[0].startswith("-")]
    for parameter in command.params:
        label = f"{name} argument {positional.index(parameter) + 1}" if parameter in positional else None
        for each in [label] if label else [f"{name} {flag}" for flag in parameter.opts]:
            yield each
            yield from [each + REQUIRED] if parameter.required else []
            yield from (f"{each} may be {choice}" for choice in choices(parameter))
    for child, subcommand in getattr(command, "commands", {}).items():
        yield from command_facts(f"{name} {child}", subcommand)


def type_names(kind):
    if isinstance(kind, msgspec.inspect.UnionType):
        return [name for member in kind.types for name in type_names(member)]
    return [repr(value) for value in getattr(kind, "values", ())] or [type(kind).__name__.removesuffix("Type").lower()]


def struct_facts(name, struct):
    yield name
    for field in msgspec.inspect.type_info(struct).fields:
        yield from (f"{name}.{field.name} may be {each}" for each in type_names(field.type))
        if field.required and not name.startswith("out "):
            yield f"{name}.{field.name}{REQUIRED}"
        elif field.default not in (msgspec.NODEFAULT, None):
            yield f"{name}.{field.name} defaults to {field.default}"


def wire_facts():
    for direction, messages in (
        ("in", ToGateway),
        ("out", FromGateway | FeedEvent | MarketInfo | OpenOrder | Position),
    ):
        for message in get_args(messages):
            if message is Clock or not issubclass(message, Internal):
                yield from struct_facts(f"{direction} {message.__struct_config__.tag or message.__name__}", message)
    yield from (f"reason {value}" for name, value in vars(reasons).items() if name.isupper())
    for kind, module in KINDS.items():
        yield from struct_facts(f"venue {kind}", importlib.import_module(module).SPEC)
    yield from struct_facts("venue account", AccountSpec)


def facts():
    commands = command_facts("$ matchgate", typer.main.get_command(build_app()))
    return list(dict.fromkeys([*python_facts(), *commands, *wire_facts()]))


if __name__ == "__main__":
    recorded = RECORD.read_text().splitlines() if RECORD.exists() else []
    RECORD.write_text("".join(f"{fact}\n" for fact in dict.fromkeys([*recorded, *facts()])))
