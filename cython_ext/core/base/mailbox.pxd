# Spawns on their way to a shard. Each lane of work posts to its own row of buffers, and lanes hold consecutive
# tasks. Read in the order of the lanes, a shard's spawns come in the order of the tasks, whatever the number of
# lanes, threads or ranks: that is what makes every sum repeat to the last bit.
from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from buffer cimport Buffer, reserve
from determinant cimport Det, hash_of, words
from intrinsics cimport prefetch_to_write, store_word

cdef enum:
    # A spawn is a determinant and 32 bits: a float amplitude whose last two bits are these flags.
    FROM_INITIATOR = 1
    FROM_CORE = 2
    FLAGS = 3


ctypedef struct Mail:
    int lanes
    int shard_bits
    Buffer* buffers  # [lane, shard]
    bint out_of_memory


ctypedef union FloatBits:
    float value
    uint32_t bits


cdef inline uint32_t tag(float amplitude, uint32_t flags) noexcept nogil:
    cdef FloatBits word
    word.value = amplitude
    return (word.bits + 2) & ~FLAGS | flags


cdef inline float untag(uint32_t tagged) noexcept nogil:
    cdef FloatBits word
    word.bits = tagged & ~FLAGS
    return word.value


cdef inline Buffer* buffer_for(const Mail* mail, Buffer* lane, const Det* det) noexcept nogil:
    return lane + (hash_of(det) >> (64 - mail.shard_bits))


cdef inline void post(Mail* mail, Buffer* buffer, const Det* det, uint32_t tagged) noexcept nogil:
    cdef size_t size = buffer.size
    if not reserve(buffer, size + sizeof(det[0]) + 4):
        mail.out_of_memory = True
        return
    cdef char* record = buffer.data + size
    buffer.size = size + sizeof(det[0]) + 4
    cdef int k
    prefetch_to_write(record + 128)
    for k in range(words(det)):
        store_word(record + 8 * k, det.word[k])
    memcpy(record + sizeof(det[0]), &tagged, 4)
