"""The REST API's description of itself."""

import re

from openapi_spec_validator import validate


async def test_the_description_is_valid_openapi(gateway):
    validate((await gateway.stranger.get("/farm/openapi.json")).json())


async def test_the_description_is_whole_and_needs_no_other_site(gateway):
    reply = await gateway.stranger.get("/farm/openapi.json")
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', reply.text))
    assert referred <= set(reply.json()["components"]["schemas"])
    page = await gateway.stranger.get("/farm/docs")
    assert all(path in page.text for path in reply.json()["paths"])
    assert not re.search(r'(src|href)="(https?:)?//', page.text)
