"""What the tests of alerts share: a phone with a camera beside it."""

import io

from PIL import Image

from harness.links import Inbox
from harness.waiting import until


def jpeg(colour):
    Image.new("RGB", (64, 48), colour).save(picture := io.BytesIO(), "JPEG")
    return picture.getvalue()


async def send(stack, path, verb="POST", /, **body):
    reply = await stack.http.request(verb, path, json=body)
    assert reply.is_success, reply.text
    return reply.json()


class Phone(Inbox):
    """To the detectors in these tests, a white picture is a failed print."""

    picture = jpeg("black")

    def answer(self, verb, path, body):
        return (200, self.picture) if path == "/camera" else super().answer(verb, path, body)

    async def subscribe(self, stack):
        camera = {"name": "top", "address": f"http://{self.address}/camera"}
        await send(stack, "/farm/printers/sim1/cameras", **camera)
        await send(stack, "/farm/alerts/addresses", url=f"json://{self.address}/phone")

    def titles(self):
        return [alert["title"] for alert in self.at("/phone")]

    async def catch_up(self, stack):
        async def has_all():
            return not (await stack.http.get("/farm/alerts/addresses")).json()[0]["pending"]

        await until(has_all)
