"""A question that a macro or a firmware asks with `action:prompt_*` lines."""

from typing import Annotated

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty
from hotbed_proto.printer import Command

PROMPT = "prompt"  # a status object whose field `shown` is a `Prompt`, or None


class Button(Struct, frozen=True):
    number: int
    label: str
    gcode: str
    colour: str


class Row(Struct):
    """A text, or buttons that stand side by side."""

    text: str = ""
    buttons: list[Button] = []


class Prompt(Struct):
    id: str
    title: str
    rows: list[Row] = []
    footer: list[Button] = []


class PromptAnswer(Struct):
    id: Annotated[str, Meta(max_length=64)]
    button: int | None = None  # its `number`; with none, the prompt is closed for everyone


ANSWER_PROMPT = Command(
    "prompt/answer", PromptAnswer, Empty, "Press a button of that prompt, if it is still shown."
)
