# cython: boundscheck=False, wraparound=False, cdivision=True
"""The byte-by-byte decoders: MeatPack, and QOI, which Pillow decodes only in Python."""

import cython

# MeatPack holds two characters in a byte, the first in the low half. A half of 15 stands for a
# character that follows in a byte of its own. Two bytes of 255 announce a command.
PACKED_ALPHABET = b"0123456789. \nGX"
ESCAPE = cython.declare(cython.int, 15)
SIGNAL = cython.declare(cython.int, 255)
PACKING_ON = cython.declare(cython.int, 251)
PACKING_OFF = cython.declare(cython.int, 250)
RESET = cython.declare(cython.int, 249)
E_REPLACES_SPACE = cython.declare(cython.int, 247)
SPACE_RESTORED = cython.declare(cython.int, 246)


def unpack_meatpack(packed: bytes) -> bytes:
    source: cython.p_uchar = packed
    size: cython.Py_ssize_t = len(packed)
    text = bytearray(2 * size)
    out: cython.p_uchar = text
    letters = bytearray(PACKED_ALPHABET)
    alphabet: cython.p_uchar = letters
    at: cython.Py_ssize_t = 0
    length: cython.Py_ssize_t = 0
    packing: cython.bint = False
    half: cython.int
    while at < size:
        byte: cython.int = source[at]
        at += 1
        if byte == SIGNAL and at + 1 < size and source[at] == SIGNAL:
            command: cython.int = source[at + 1]
            at += 2
            if command in (PACKING_ON, PACKING_OFF, RESET):
                packing = command == PACKING_ON
            elif command in (E_REPLACES_SPACE, SPACE_RESTORED):
                alphabet[11] = ord("E") if command == E_REPLACES_SPACE else ord(" ")
        elif not packing:
            out[length] = byte
            length += 1
        else:
            for half in range(2):
                code: cython.int = byte >> 4 * half & 15
                if code == ESCAPE and at == size:
                    raise ValueError("MeatPack data ends inside a character")
                out[length] = source[at] if code == ESCAPE else alphabet[code]
                at += code == ESCAPE
                length += 1
                # Lines begin on a whole byte, so what follows a newline is padding.
                if code != ESCAPE and alphabet[code] == ord("\n"):
                    break
    return bytes(text[:length])


def restore_spaces(text: bytes) -> bytes:
    """Separates the words of G commands, which MeatPack runs together, and drops empty lines."""
    source: cython.p_uchar = text
    spaced = bytearray(2 * len(text))
    out: cython.p_uchar = spaced
    length: cython.Py_ssize_t = 0
    previous: cython.int = ord("\n")
    in_words: cython.bint = False
    at: cython.Py_ssize_t
    for at in range(len(text)):
        character: cython.int = source[at]
        if previous == ord("\n"):
            if character == previous:
                continue
            # Bytes objects end in a zero, so there always is a next one. GET_POSITION has no words.
            in_words = character == ord("G") and ord("0") <= source[at + 1] <= ord("9")
        elif character == ord(";"):
            in_words = False
        elif in_words and ord("A") <= character <= ord("Z") and previous != ord(" "):
            out[length] = ord(" ")
            length += 1
        out[length] = previous = character
        length += 1
    return bytes(spaced[:length])


def decode_qoi(chunks: bytes, pixel_count: cython.Py_ssize_t) -> bytes:
    """RGBA pixels from what follows a QOI header, as qoiformat.org specifies it."""
    source: cython.p_uchar = chunks
    # The stream closes with 8 bytes of padding, more than any chunk reads ahead.
    end: cython.Py_ssize_t = len(chunks) - 8
    pixels = bytearray(4 * pixel_count)
    out: cython.p_uchar = pixels
    table = bytearray(4 * 64)
    seen: cython.p_uchar = table
    pixel = cython.declare(cython.uchar[4], [0, 0, 0, 255])
    at: cython.Py_ssize_t = 0
    repeats: cython.int = 0
    index: cython.Py_ssize_t
    channel: cython.int
    for index in range(pixel_count):
        if repeats:
            repeats -= 1
        elif at >= end:
            raise ValueError("QOI data ends early")
        else:
            tag: cython.int = source[at]
            low: cython.int = tag & 63
            at += 1
            if tag >= 254:
                for channel in range(3 if tag == 254 else 4):
                    pixel[channel] = source[at]
                    at += 1
            elif tag >> 6 == 0:
                for channel in range(4):
                    pixel[channel] = seen[4 * low + channel]
            elif tag >> 6 == 1:
                for channel in range(3):
                    pixel[channel] += (low >> 4 - 2 * channel & 3) - 2
            elif tag >> 6 == 2:
                pixel[0] += low - 32 + (source[at] >> 4) - 8
                pixel[1] += low - 32
                pixel[2] += low - 32 + (source[at] & 15) - 8
                at += 1
            else:
                repeats = low
        slot: cython.int = (pixel[0] * 3 + pixel[1] * 5 + pixel[2] * 7 + pixel[3] * 11) & 63
        for channel in range(4):
            out[4 * index + channel] = seen[4 * slot + channel] = pixel[channel]
    return bytes(pixels)
