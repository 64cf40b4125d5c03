import base64
import io

import pytest
from gcode_samples import picture, read, sliced, thumbnail_block
from hypothesis import given, strategies as st
from PIL import Image, PngImagePlugin

from hotbed_metadata.decoders import decode_qoi


def with_blocks(*blocks):
    return read(sliced(extra="".join(blocks)))


def sizes(report):
    return [(each.width, each.height) for each in report.thumbnails]


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "QOI"])
@pytest.mark.parametrize("name", ["thumbnail", "thumbnail_QOI", "thumbnail_JPG", "png"])
def test_any_format_in_any_block_becomes_a_png_of_its_true_size(kind, name):
    (thumbnail,) = with_blocks(thumbnail_block(picture(kind), name)).thumbnails
    image = Image.open(io.BytesIO(thumbnail.png))
    assert (image.format, image.size, thumbnail.width) == ("PNG", (40, 30), 40)
    assert image.getpixel((5, 5))[:3] == pytest.approx((200, 30, 30), abs=3)


def test_a_preview_on_one_line_is_found():
    line = f";thumbnail: data:image/png;base64,{base64.b64encode(picture()).decode()}\n"
    assert sizes(with_blocks(line)) == [(40, 30)]


def test_a_large_preview_alone_gets_an_icon():
    assert sizes(with_blocks(thumbnail_block(picture(size=(400, 200))))) == [(32, 16), (400, 200)]


def test_previews_longer_than_the_first_read_are_found():
    noise = io.BytesIO()
    Image.effect_noise((700, 700), 64).save(noise, "PNG")
    report = read(sliced(laps=3000, extra=thumbnail_block(noise.getvalue())))
    assert (700, 700) in sizes(report)
    assert report.metadata.first_layer_bed_temp == 60


def test_only_pixels_survive():
    text = PngImagePlugin.PngInfo()
    text.add_text("note", "<script>")
    original = picture(pnginfo=text, icc_profile=b"profile") + b"<script>"
    (thumbnail,) = with_blocks(thumbnail_block(original)).thumbnails
    assert b"<script>" not in thumbnail.png
    assert b"iCCP" not in thumbnail.png


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (thumbnail_block(picture()[:60]), "damaged"),
        (thumbnail_block(picture("QOI")[:-12]), "damaged"),
        (thumbnail_block(b"<svg/>"), "damaged"),
        ("; thumbnail begin 1x1 5\n; AAAAA\n", "damaged"),
        (thumbnail_block(picture(size=(2049, 2048))), "pixels"),
        (thumbnail_block(b"qoif" + b"\xff" * 30), "pixels"),
    ],
    ids=range(6),
)
def test_a_bad_preview_is_passed_over_with_a_warning(block, cause):
    report = with_blocks(block, thumbnail_block(picture()))
    assert sizes(report) == [(40, 30)]
    assert report.metadata.estimated_time == 3723
    (warning,) = report.metadata.warnings
    assert cause in warning


@given(st.lists(st.sampled_from([0, 1, 2, 9, 30, 128, 254, 255]), min_size=4, max_size=400))
def test_qoi_decodes_to_what_pillow_encoded(channels):
    count = len(channels) // 4
    pixels = bytes(channels[: 4 * count])
    encoded = io.BytesIO()
    Image.frombytes("RGBA", (count, 1), pixels).save(encoded, "QOI")
    assert decode_qoi(encoded.getvalue()[14:], count) == pixels
