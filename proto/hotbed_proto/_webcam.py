"""The camera streamers on a node's own computer, which listen only on its loopback address."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from hotbed_proto.contract import Attached, Empty, PrinterEndpoint

SILENCE_S = 10.0
MAX_BODY_BYTES = 64 * 1024


class AskCamera(Struct):
    number: Annotated[int, Meta(ge=1, le=9)]  # 1 is /webcam/, and 2 is /webcam2/
    target: Annotated[str, Meta(pattern=r"^/[!-~]{0,2000}\Z")]  # its path and query
    method: Literal["GET", "POST"] = "GET"
    content_type: Annotated[str, Meta(pattern=r"^[ -~]{0,200}\Z")] = ""


class CameraAnswer(Struct):
    id: str
    status: int
    content_type: str


class OpenAnswer(Struct):
    id: str


OPEN_CAMERA = PrinterEndpoint(
    "webcam/open",
    Attached[AskCamera],
    CameraAnswer,
    "Send a streamer an HTTP request, with its body attached.",
    timeout_s=SILENCE_S + 2,
)
READ_CAMERA = PrinterEndpoint(
    "webcam/read",
    OpenAnswer,
    bytes,
    "The next bytes of its answer, or none at its end.",
    timeout_s=SILENCE_S + 2,
)
CLOSE_CAMERA = PrinterEndpoint("webcam/close", OpenAnswer, Empty, "Hang up on the streamer.")
