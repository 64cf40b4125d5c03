"""Message blocks: length, sequence number, content, CRC and a sync byte."""

from libc.stdint cimport uint16_t
from libc.string cimport memcpy

cdef enum:
    SEQUENCE_TAG = 0x10
    CRC_POLYNOMIAL = 0x8408  # CCITT, bit-reflected

cdef uint16_t crc_table[4][256]  # row n is for a byte that has n more after it


cdef void fill_crc_table() noexcept:
    cdef uint16_t remainder
    for byte in range(256):
        remainder = byte
        for row in range(4):
            for _ in range(8):
                remainder = (remainder >> 1) ^ (CRC_POLYNOMIAL if remainder & 1 else 0)
            crc_table[row][byte] = remainder


fill_crc_table()


cdef uint16_t crc16(const uint8_t* data, int size) noexcept nogil:
    cdef uint16_t crc = 0xFFFF
    cdef int index
    while size >= 4:  # Four look-ups that need not wait for each other.
        crc = (
            crc_table[3][(crc ^ data[0]) & 0xFF]
            ^ crc_table[2][(crc >> 8) ^ data[1]]
            ^ crc_table[1][data[2]]
            ^ crc_table[0][data[3]]
        )
        data, size = data + 4, size - 4
    for index in range(size):
        crc = (crc >> 8) ^ crc_table[0][(crc ^ data[index]) & 0xFF]
    return crc


cdef int seal(uint8_t* block, int content_size, uint64_t sequence) noexcept nogil:
    """Frame the content that is already at `block + HEADER_BYTES`. Returns the block's size."""
    cdef int size = content_size + FRAMING_BYTES
    block[0] = size
    block[1] = SEQUENCE_TAG | (sequence & SEQUENCE_MASK)
    cdef uint16_t crc = crc16(block, size - 3)
    block[size - 3] = crc >> 8
    block[size - 2] = crc & 0xFF
    block[size - 1] = SYNC
    return size


cdef int measure(const uint8_t* data, int available) noexcept nogil:
    """The size of the block that starts here; 0 if it is incomplete; -1 if none does."""
    cdef int size = data[0]
    if not FRAMING_BYTES <= size <= MAX_BLOCK_BYTES:
        return -1
    if available > 1 and data[1] & ~SEQUENCE_MASK != SEQUENCE_TAG:
        return -1
    if available < size:
        return 0
    if data[size - 1] != SYNC or crc16(data, size - 3) != data[size - 3] << 8 | data[size - 2]:
        return -1
    return size


cdef Py_ssize_t count_records(bytes records) except -1:
    """Check the planner's records, so that nothing later reads past one."""
    cdef const StepRecord* record = <const StepRecord*><const char*>records
    cdef Py_ssize_t index, count = len(records) // sizeof(StepRecord)
    if len(records) % sizeof(StepRecord):
        raise ValueError(f"step records are {sizeof(StepRecord)} bytes each")
    for index in range(count):
        if not 0 < record[index].size <= sizeof(record.data):
            raise ValueError(f"step record {index} has the size {record[index].size}")
    return count


cdef class Framer:
    """Packs commands into numbered blocks, for a stream that nobody acknowledges."""

    cdef uint64_t sequence
    cdef bytearray stream  # kept, since new memory costs a page fault for every 4 KiB

    def pack(self, bytes records not None):
        cdef Py_ssize_t index = 0, size = 0, count = count_records(records)
        cdef const StepRecord* record = <const StepRecord*><const char*>records
        cdef int filled
        # Framed alone, a record is still shorter than it was, so this is room enough.
        if self.stream is None or len(self.stream) < len(records):
            self.stream = bytearray(len(records))
        cdef uint8_t* out = self.stream
        while index < count:
            filled = 0
            while index < count and filled + record[index].size <= MAX_CONTENT_BYTES:
                # A copy of fixed size is quicker, and what it spills is overwritten or cut off.
                memcpy(out + size + HEADER_BYTES + filled, record[index].data, sizeof(record.data))
                filled += record[index].size
                index += 1
            size += seal(out + size, filled, self.sequence)
            self.sequence += 1
        return out[:size]

    def frame(self, bytes content not None):
        cdef uint8_t block[MAX_BLOCK_BYTES]
        if len(content) > MAX_CONTENT_BYTES:
            raise ValueError(f"a block holds at most {MAX_CONTENT_BYTES} bytes")
        memcpy(block + HEADER_BYTES, <const char*>content, len(content))
        self.sequence += 1
        return block[: seal(block, len(content), self.sequence - 1)]
