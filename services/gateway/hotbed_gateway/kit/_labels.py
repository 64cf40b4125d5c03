"""Spools' labels. The QR code holds the address of the spool's page, and nothing secret."""

import io
import re
from html import escape
from typing import TYPE_CHECKING

from hotbed_proto._spools import Spool
from hotbed_proto.errors import Invalid, NotFound, TooLarge

if TYPE_CHECKING:
    from segno import QRCode

SCAN = "/farm/scan"
MAX_LABELS = 1000
WIDTH_MM, HEIGHT_MM = 62, 29
LINE_LENGTH = 19

_SHEET = """<!doctype html><html lang="en"><meta charset="utf-8"><title>Spool labels</title>
<style>@page { margin: 8mm } body { margin: 0; background: white }
body > svg { float: left; outline: .1mm dashed #999; break-inside: avoid }</style>
"""


def check_site(site: str) -> str:
    if not re.fullmatch(r"https?://[\w.:\[\]-]{1,190}/?", site, re.ASCII):
        raise Invalid("the site is an address such as http://192.168.0.5:7125, with no path")
    return site.rstrip("/")


def chosen(spools: list[Spool], ids: list[int] | None) -> list[Spool]:
    by_id = {spool.id: spool for spool in spools}
    if unknown := [id for id in ids or () if id not in by_id]:
        raise NotFound(f"there is no spool {unknown[0]}")
    if len(ids or spools) > MAX_LABELS:
        raise TooLarge(f"a page may have {MAX_LABELS} labels; name the spools")
    return [by_id[id] for id in ids] if ids else spools


def sheet(spools: list[Spool], site: str) -> str:
    return _SHEET + ("\n".join(svg(spool, site) for spool in spools) or "There are no spools.")


def png(spool: Spool, site: str) -> bytes:
    _code(spool, site).save(picture := io.BytesIO(), kind="png", scale=8)
    return picture.getvalue()


def svg(spool: Spool, site: str) -> str:
    code = _code(spool, site)
    drawn = code.svg_inline(omitsize=True, svgclass=None, lineclass=None)
    lines = [(4.2, f"#{spool.id}"), (3, spool.material), (3, spool.colour), (2.6, spool.name)]
    texts = (
        f'<text x="{HEIGHT_MM}" y="{7.5 + 5.5 * row}" font-size="{size}">{_fitted(text)}</text>'
        for row, (size, text) in enumerate(line for line in lines if line[1])
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH_MM}mm" height="{HEIGHT_MM}mm"'
        f' viewBox="0 0 {WIDTH_MM} {HEIGHT_MM}" font-family="sans-serif">'
        '<rect width="100%" height="100%" fill="white"/>'
        f'<svg width="{HEIGHT_MM}" height="{HEIGHT_MM}">{drawn}</svg>{"".join(texts)}</svg>'
    )


def _code(spool: Spool, site: str) -> "QRCode":
    import segno

    return segno.make_qr(f"{site}{SCAN}/{spool.id}", error="m")


def _fitted(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return escape(text if len(text) <= LINE_LENGTH else f"{text[: LINE_LENGTH - 1]}…")
