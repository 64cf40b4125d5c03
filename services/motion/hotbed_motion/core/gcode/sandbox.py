"""Jinja's sandbox, in Klipper's syntax, with limits of time and size."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sized
from functools import cache
from typing import Any

from jinja2 import Template, nodes
from jinja2.exceptions import SecurityError
from jinja2.ext import Extension
from jinja2.lexer import Token, TokenStream
from jinja2.runtime import Context
from jinja2.sandbox import SandboxedEnvironment
from jinja2.visitor import NodeTransformer

from hotbed_motion.core.gcode._deadline import cpu_deadline

MAX_CPU_SECONDS = 1.0  # the printer's event loop waits meanwhile
MAX_SIZE = 4 << 20  # characters of output, or items in one value
MAX_POWER_BITS = 4096
# Jinja can't assign to an item, so macros call these by name.
ITEM_METHODS = frozenset(("__setitem__", "__delitem__", "__getitem__", "__contains__", "__len__"))


class Sandbox(SandboxedEnvironment):
    intercepted_binops = frozenset(("+", "*", "**", "%"))

    def __init__(self) -> None:
        # The optimizer would work out `"x" * 10**10` while compiling, outside every limit.
        super().__init__(variable_start_string="{", variable_end_string="}", optimized=False)
        self.add_extension(_LeadingZeros)
        self.filters.update(_timed=self._timed, _sized=_sized)
        self._deadline = 0.0

    def compile_text(self, text: str) -> Template:
        tree = _Guards().visit(self.parse(text))
        return self.from_string(tree.set_environment(self))

    def render(self, template: Template, context: Mapping[str, Any]) -> str:
        self._deadline = min(time.thread_time() + MAX_CPU_SECONDS, cpu_deadline.get())
        pieces, size = [], 0
        for piece in template.generate(context):
            size += len(piece)
            _check_size(size)
            pieces.append(piece)
        return "".join(pieces)

    def is_safe_attribute(self, obj: Any, attr: str, value: Any) -> bool:
        is_item_method = attr in ITEM_METHODS and isinstance(obj, dict | list | tuple | str)
        return is_item_method or super().is_safe_attribute(obj, attr, value)

    def call(self, context: Context, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        self._check_time()
        if getattr(function, "__name__", "") in ("center", "ljust", "rjust", "zfill") and args:
            _check_size(args[0])
        result = super().call(context, function, *args, **kwargs)
        _sized(getattr(function, "__self__", None))
        return _sized(result)

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        if isinstance(left, int) and isinstance(right, int):
            bits = left.bit_length() * right if operator == "**" else left.bit_length()
            if bits > MAX_POWER_BITS:
                raise SecurityError("a number is too large")
        elif operator == "*":
            for items, count in ((left, right), (right, left)):
                if isinstance(items, Sized) and isinstance(count, int):
                    _check_size(len(items) * count)
        return _sized(super().call_binop(context, operator, left, right))

    def _timed(self, items: Iterable[Any]) -> Iterator[Any]:
        for item in items:
            self._check_time()
            yield item

    def _check_time(self) -> None:
        if time.thread_time() > self._deadline:
            raise SecurityError(f"it ran for over {MAX_CPU_SECONDS:g} s; is a loop endless?")


class _LeadingZeros(Extension):
    """Reads `007` as 7, as Klipper's older Jinja does. The current one reads two numbers."""

    def filter_stream(self, stream: TokenStream) -> Iterator[Token]:
        for token in stream:
            if not (token.type == stream.current.type == "integer" and not token.value):
                yield token


class _Guards(NodeTransformer):
    """Puts the checks where the sandbox has no hook: in loops, `~` and filters."""

    def visit_For(self, node: nodes.For) -> nodes.Node:
        self.generic_visit(node)
        node.iter = _filtered(node.iter, "_timed")
        return node

    def visit_Concat(self, node: nodes.Expr) -> nodes.Node:
        self.generic_visit(node)
        return _filtered(node, "_sized")

    def visit_Filter(self, node: nodes.Filter) -> nodes.Node:
        return (
            self.visit_Concat(node)
            if node.name in ("join", "replace", "format")
            else self.generic_visit(node)
        )


def _filtered(value: nodes.Node, name: str) -> nodes.Filter:
    return nodes.Filter(value, name, [], [], None, None, lineno=value.lineno)


def _sized(value: Any) -> Any:
    if isinstance(value, str | list | tuple | dict):
        _check_size(len(value))
    return value


def _check_size(size: int) -> None:
    if size > MAX_SIZE:
        raise SecurityError(f"a value or its output is larger than {MAX_SIZE >> 20} MiB")


@cache
def sandbox() -> Sandbox:
    return Sandbox()
