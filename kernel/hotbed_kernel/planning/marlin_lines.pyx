"""Reads G-code as Marlin's parser does. The Marlin driver and its preflight share this reading.

Marlin refuses no line. It takes each capital letter as a parameter, with the number that follows
it if there is one, and passes over everything else.
"""

from hotbed_kernel.planning.words cimport (
    Text,
    is_digit,
    line_break,
    read_code,
    read_number,
    skip_blanks,
)

TOO_LARGE = 1e9


cdef inline bint is_capital(unsigned char byte) noexcept:
    return c'A' <= byte <= c'Z'


cdef inline Text skip_spaces(Text at) noexcept:
    """Marlin allows spaces between a letter and its number, but no tabs."""
    while at[0] == c' ':
        at += 1
    return at


def next_line(bytes data not None, Py_ssize_t offset, bint is_last):
    if not 0 <= offset <= len(data):
        raise ValueError("the offset is outside the data")
    cdef Text base = data
    cdef Text end = base + len(data)
    cdef Text start = base + offset
    cdef Text stop = line_break(start, end)
    cdef Text at = start
    if start == end or (stop == end and not is_last):
        return b"", offset
    while at < stop and at[0] != c';':
        at += 1
    if stop < end:
        stop += 2 if stop[0] == c'\r' and stop[1] == c'\n' else 1
    return data[offset : at - base].strip(), stop - base


def plain_move(bytes line not None):
    cdef Text at = line
    cdef Text end = at + len(line)
    cdef int code
    cdef unsigned char letter
    cdef double value
    if at[0] != c'G':
        return None
    at = skip_blanks(read_code(at, &code))
    if not 0 <= code <= 3:
        return None
    words = {}
    while at < end:
        letter = at[0]
        # Marlin takes a new line number from any line that contains M110.
        if not is_capital(letter) or letter == c'M':
            return None
        at = read_number(skip_spaces(at + 1), &value)
        if at == NULL:
            return None
        words[chr(letter)] = value
        at = skip_blanks(at)
    return code, words


def words_of(str arguments not None):
    cdef bytes text = arguments.encode("ascii", "replace")
    cdef Text at = text
    cdef Text end = at + len(text)
    cdef Text after
    cdef unsigned char letter
    cdef double value
    words = {}
    while at < end:
        letter = at[0]
        at += 1
        if is_capital(letter):
            at = skip_spaces(at)
            after = read_number(at, &value)
            if after != NULL:
                words[chr(letter)], at = value, after
            elif is_digit(at[at[0] == c'-' or at[0] == c'+']):
                words[chr(letter)] = -TOO_LARGE if at[0] == c'-' else TOO_LARGE
            else:
                words[chr(letter)] = None
    return words
