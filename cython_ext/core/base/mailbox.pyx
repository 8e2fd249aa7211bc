"""The buffers that mailbox.pxd describes, and their contents as flat messages for other ranks."""
import numpy as np

from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from buffer cimport Buffer, free_buffers, new_buffers, reserve
from mailbox cimport Mail


cdef class Mailbox:
    cdef Mail mail

    def __cinit__(self, int lanes, int shard_bits, size_t expected_bytes=0):
        """Room for the bytes that are expected saves copying, and is not paid for until it is written to."""
        cdef int k
        self.mail = Mail(lanes, shard_bits, new_buffers(lanes << shard_bits), False)
        for k in range(lanes << shard_bits if expected_bytes else 0):
            if not reserve(self.mail.buffers + k, expected_bytes // (lanes << shard_bits)):
                raise MemoryError

    def __dealloc__(self):
        free_buffers(self.mail.buffers, self.mail.lanes << self.mail.shard_bits)

    @property
    def address(self):
        return <size_t>&self.mail

    def sizes(self):
        """Bytes waiting in each [lane, shard]."""
        cdef int64_t[::1] sizes = np.empty(self.mail.lanes << self.mail.shard_bits, np.int64)
        cdef Py_ssize_t k
        for k in range(len(sizes)):
            sizes[k] = self.mail.buffers[k].size
        return np.reshape(sizes, (self.mail.lanes, -1))

    def pack(self, shards, size_t size, bint is_last):
        """Empty a range of shards, which hold `size` bytes, into one message. If it `is_last`, their room is freed."""
        cdef uint8_t[::1] message = np.empty(size, np.uint8)
        cdef size_t filled = 0
        cdef int lane, shard
        cdef Buffer* buffer
        for shard in shards:
            for lane in range(self.mail.lanes):
                buffer = self.mail.buffers + (lane << self.mail.shard_bits) + shard
                memcpy(&message[filled], buffer.data, buffer.size)
                filled += buffer.size
                buffer.size = 0
                if is_last:
                    free(buffer.data)
                    buffer[0] = Buffer(NULL, 0, 0)
        return np.asarray(message)

    def unpack(self, int lane, const uint8_t[::1] message, const int64_t[::1] sizes, int first_shard):
        """Fill an empty lane with `sizes[k]` bytes for shard `first_shard + k`."""
        cdef size_t taken = 0
        cdef int k
        cdef Buffer* buffer
        for k in range(len(sizes)):
            buffer = self.mail.buffers + (lane << self.mail.shard_bits) + first_shard + k
            if not reserve(buffer, sizes[k]):
                raise MemoryError
            buffer.size = sizes[k]
            memcpy(buffer.data, &message[taken], buffer.size)
            taken += buffer.size
