# cython: cdivision=True
"""Reads the words of a G-code line, in place.

The text must end in a NUL, as every `bytes` does: each loop stops at one, so none needs a
bounds check. Any of LF, CR and CRLF ends a line.
"""

from libc.stdint cimport int64_t, uint32_t

ctypedef const unsigned char* Text


cdef struct Words:
    uint32_t given  # a bit for each letter, A first
    double value[26]


cdef inline bint has(const Words* words, char letter) noexcept:
    return words.given >> (letter - c'A') & 1


cdef inline double word(const Words* words, char letter, double default) noexcept:
    return words.value[letter - c'A'] if has(words, letter) else default


cdef inline bint is_digit(unsigned char byte) noexcept:
    return <unsigned char>(byte - c'0') < 10


cdef inline bint is_line_break(unsigned char byte) noexcept:
    return byte == c'\n' or byte == c'\r'


cdef inline unsigned char capital(unsigned char byte) noexcept:
    """Letters in upper case; no other byte becomes a letter."""
    return byte & 0xDF


cdef inline Text skip_blanks(Text at) noexcept:
    while at[0] == c' ' or at[0] == c'\t':
        at += 1
    return at


cdef inline Text line_break(Text at, Text end) noexcept:
    while at < end and not is_line_break(at[0]):
        at += 1
    return at


cdef inline Text skip_to_command(Text at) noexcept:
    """Passes a byte order mark, blanks and a line number."""
    if at[0] == 0xEF and at[1] == 0xBB and at[2] == 0xBF:
        at += 3
    at = skip_blanks(at)
    if capital(at[0]) == c'N' and is_digit(at[1]):
        at += 1
        while is_digit(at[0]):
            at += 1
        at = skip_blanks(at)
    return at


cdef inline Text read_code(Text at, int* code) noexcept:
    """Reads G1 as 1 and M82 as 1082. Any other kind of command, such as G1.1 or G1_X, is -1."""
    cdef unsigned char letter = capital(at[0])
    cdef int number = 0
    code[0] = -1
    if (letter != c'G' and letter != c'M') or not is_digit(at[1]):
        return at
    at += 1
    while is_digit(at[0]) and number < 1000:
        number = 10 * number + (at[0] - c'0')
        at += 1
    if number < 1000 and at[0] != c'.' and at[0] != c'_':
        code[0] = number + (1000 if letter == c'M' else 0)
    return at


cdef inline Text read_number(Text at, double* value) noexcept:
    """Reads a decimal below 10^9, to 15 digits. G-code has no exponents. NULL if there is none."""
    cdef bint negative = at[0] == c'-'
    cdef int64_t digits = 0, scale = 1
    at += negative or at[0] == c'+'
    if not (is_digit(at[0]) or (at[0] == c'.' and is_digit(at[1]))):
        return NULL
    while is_digit(at[0]):
        digits = 10 * digits + (at[0] - c'0')
        if digits >= 1_000_000_000:
            return NULL
        at += 1
    if at[0] == c'.':
        at += 1
        while is_digit(at[0]):
            if (digits | scale) < (<int64_t>1 << 49):  # Both stay exact as doubles.
                digits, scale = 10 * digits + (at[0] - c'0'), 10 * scale
            at += 1
    value[0] = <double>(-digits if negative else digits) / <double>scale
    return at


cdef inline bint read_words(Text* cursor, Text end, Words* words) noexcept:
    """Reads up to a comment, a checksum or the line's end. If false, `cursor` is at the fault."""
    cdef Text at = cursor[0]
    cdef unsigned char letter
    words.given = 0
    while True:
        cursor[0] = at = skip_blanks(at)
        letter = capital(at[0]) - c'A'
        if letter < 26:
            at = read_number(skip_blanks(at + 1), &words.value[letter])
            if at == NULL:
                return False
            words.given |= 1u << letter
        elif at[0] == c'(':
            while at < end and at[0] != c')' and not is_line_break(at[0]):
                at += 1
            at += at[0] == c')'
        else:
            return is_line_break(at[0]) or at[0] == c';' or at[0] == c'*' or at == end


cdef inline bint read_plain_words(Text* cursor, Text end, Words* words) noexcept:
    """As `read_words`, but false of whatever Klipper and Marlin might read differently."""
    cdef Text at = cursor[0]
    cdef unsigned char letter
    words.given = 0
    while True:
        at = skip_blanks(at)
        letter = capital(at[0]) - c'A'
        if letter >= 26:
            break
        at = read_number(skip_blanks(at + 1), &words.value[letter])
        if at == NULL:
            return False
        words.given |= 1u << letter
    if at[0] == c'*':
        at += 1
        while is_digit(at[0]):
            at += 1
        at = skip_blanks(at)
    cursor[0] = at
    return is_line_break(at[0]) or at[0] == c';' or at == end
