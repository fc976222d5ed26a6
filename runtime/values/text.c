#include "runtime/values/text.h"

#include "runtime/objects/api_call.h"
#include "runtime/objects/object.h"
#include "runtime/objects/quick.h"
#include "runtime/values/intern.h"

#define HIGH_BITS UINT64_C(0x8080808080808080)

static bool is_continuation(uint8_t byte)
{
    return (byte & 0xc0) == 0x80;
}

/* The length of the sequence that starts with a byte above 127, or 0 if it is malformed. */
static size_t sequence_length(const uint8_t *at, size_t left)
{
    size_t length = at[0] < 0xc2 ? 0 : at[0] < 0xe0 ? 2 : at[0] < 0xf0 ? 3 : at[0] < 0xf5 ? 4 : 0;
    if (length == 0 || length > left)
        return 0;
    for (size_t i = 1; i < length; i++)
        if (!is_continuation(at[i]))
            return 0;
    bool overlong = (at[0] == 0xe0 && at[1] < 0xa0) || (at[0] == 0xf0 && at[1] < 0x90);
    return overlong || (at[0] == 0xf4 && at[1] >= 0x90) ? 0 : length;
}

static size_t valid_prefix(struct text text)
{
    const uint8_t *bytes = (const uint8_t *)text.bytes;
    size_t at = 0;
    while (at < text.size) {
        uint64_t eight = HIGH_BITS;
        if (text.size - at >= WORD)
            memcpy(&eight, bytes + at, WORD);
        size_t length = !(eight & HIGH_BITS) ? WORD
                        : bytes[at] < 0x80   ? 1
                                             : sequence_length(bytes + at, text.size - at);
        if (length == 0)
            break;
        at += length;
    }
    return at;
}

bool accept_utf8(struct text text)
{
    size_t valid = valid_prefix(text);
    if (likely(valid == text.size))
        return true;
    error_format(EH_INVALID, "the text is not UTF-8: byte %zu is 0x%02x", valid,
                 (uint8_t)text.bytes[valid]);
    return false;
}

size_t count_code_points(struct text text)
{
    size_t count = 0;
    for (size_t i = 0; i < text.size; i++)
        count += !is_continuation((uint8_t)text.bytes[i]);
    return count;
}

size_t first_code_point(struct text text, uint32_t *code)
{
    const uint8_t *bytes = (const uint8_t *)text.bytes;
    size_t length = bytes[0] < 0x80 ? 1 : sequence_length(bytes, text.size);
    if (length)
        *code = length == 1 ? bytes[0] : bytes[0] & 0x7fU >> length;
    for (size_t i = 1; i < length; i++)
        *code = *code << 6 | (bytes[i] & 0x3f);
    return length;
}

static eh_ref singleton_str(struct text text)
{
    const uint8_t *bytes = (const uint8_t *)text.bytes;
    if (text.size < 2)
        return text.size ? CHARACTER(bytes[0]) : EMPTY_STR;
    if (text.size == 2 && (bytes[0] == 0xc2 || bytes[0] == 0xc3))
        return CHARACTER((bytes[0] & 3) << 6 | (bytes[1] & 0x3f));
    return 0;
}

static eh_ref text_new(struct txn *txn, eh_kind kind, struct text text, uint64_t hash)
{
    uint64_t *words;
    eh_ref object = object_make(txn, kind, OB_CONTENTS + text.size + 1, &words);
    if (object) {
        words[OB_SIZE / WORD] = text.size;
        words[OB_HASH / WORD] = hash;
        memcpy(words + OB_CONTENTS / WORD, text.bytes, text.size);
    }
    return object;
}

eh_ref str_new(struct txn *txn, struct text text, uint64_t hash)
{
    eh_ref str = singleton_str(text);
    if (str)
        return str;
    uint64_t *entry = txn->writable ? intern_find(txn, text, hash, &str) : NULL;
    if (str)
        return str;
    str = text_new(txn, EH_KIND_STR, text, hash);
    if (str && entry)
        intern_add(txn, entry, str, hash);
    return str;
}

static void text_shape(struct txn *txn, eh_ref object, struct shape *shape)
{
    shape->size += plausible_count(txn, object, size_of(txn, object), 1);
}

static bool texts_alike(struct txn *txn, eh_ref left, eh_ref right)
{
    return hash_stored(txn, left) == hash_stored(txn, right) &&
           text_equal(text_of(txn, left), text_of(txn, right));
}

static const char *text_verify(struct txn *txn, eh_ref object)
{
    eh_kind kind = kind_of(txn, object);
    struct text text = text_of(txn, object);
    if (text.bytes[text.size] != '\0')
        return "text lacks its final NUL";
    if (hash_stored(txn, object) != hash_bytes(txn->secret, kind, text.bytes, text.size))
        return "text does not match its hash";
    if (kind == EH_KIND_STR && valid_prefix(text) != text.size)
        return "a str is not UTF-8";
    if (text.size == 0 || (kind == EH_KIND_STR && singleton_str(text)))
        return "text duplicates a singleton";
    return NULL;
}

static void text_explain(struct txn *txn, eh_ref object, eh_word *word)
{
    uint64_t place = word->offset - object;
    if (place < OB_CONTENTS)
        word_name(word, place == OB_SIZE ? "ob_size" : "hash", -1);
    else if (place - OB_CONTENTS <= size_of(txn, object))
        word_name(word, "contents", (int64_t)((place - OB_CONTENTS) / WORD));
}

#define TEXT_ROW                                                                                   \
    .basicsize = OB_CONTENTS + 1, .itemsize = 1, .shape = text_shape, .hash = hash_stored,         \
    .alike = texts_alike, .verify = text_verify, .explain = text_explain

const struct kind_row str_row = {TEXT_ROW, .name = "str", .family = EH_KIND_STR};
const struct kind_row bytes_row = {TEXT_ROW, .name = "bytes", .family = EH_KIND_BYTES};

eh_ref eh_str_n(eh_txn *handle, const char *bytes, size_t size)
{
    struct txn *txn = enter(handle);
    struct text text = text_from(bytes, size);
    if (!txn || !accept_bytes(bytes, size))
        return 0;
    uint64_t hash = str_hash(txn, text);
    if (txn->writable)
        intern_prefetch(txn, hash);
    return accept_utf8(text) ? leave_with(txn, str_new(txn, text, hash)) : 0;
}

eh_ref eh_bytes(eh_txn *handle, const void *data, size_t size)
{
    struct txn *txn = enter(handle);
    if (!txn || !accept_bytes(data, size))
        return 0;
    if (size == 0)
        return EMPTY_BYTES;
    uint64_t hash = hash_bytes(txn->secret, EH_KIND_BYTES, data, size);
    return leave_with(txn, text_new(txn, EH_KIND_BYTES, (struct text){data, size}, hash));
}

static const char *contents(eh_txn *handle, eh_ref object, unsigned kind, const char *wanted,
                            size_t *size)
{
    struct txn *txn = enter(handle);
    if (!txn || !expect(txn, object, kind, wanted))
        return NULL;
    struct text text = text_of(txn, object);
    if (unlikely(text.bytes[text.size] != '\0'))
        txn_damaged(txn, "text lacks its final NUL", object);
    if (leave(txn, EH_OK) != EH_OK)
        return NULL;
    if (size)
        *size = text.size;
    return block_to_show(txn, text.bytes);
}

GENERAL const char *general_as_str(eh_txn *handle, eh_ref object, size_t *size)
{
    return contents(handle, object, KIND(STR), "a str", size);
}

QUICK const char *eh_as_str(eh_txn *handle, eh_ref object, size_t *size)
{
    struct quick quick = {txn_of(handle), false};
    if (unlikely(!quick.txn || quick.txn->failure || !is_kind(quick, object, EH_KIND_STR)))
        return general_as_str(handle, object, size);
    uint64_t length = fixed(quick, object + OB_SIZE);
    const char *bytes = (const char *)quick.txn->mirror + object + OB_CONTENTS;
    if (unlikely(length >= HEAP_MAX || !fits(quick, object, OB_CONTENTS + length + 1) ||
                 bytes[length] != '\0'))
        return general_as_str(handle, object, size);
    if (size)
        *size = length;
    return bytes;
}

const void *eh_as_bytes(eh_txn *txn, eh_ref object, size_t *size)
{
    return contents(txn, object, KIND(BYTES), "bytes", size);
}

static eh_status pin(eh_txn *handle, eh_ref object, bool writable, eh_pinned *pinned)
{
    size_t size;
    if (!contents(handle, object, KIND(STR) | KIND(BYTES), "bytes or a str", &size) ||
        !accept_place(pinned))
        return failed();
    return block_pin(txn_of(handle), object + OB_CONTENTS, size, writable, pinned);
}

eh_status eh_pin(eh_txn *txn, eh_ref object, eh_pinned *pinned)
{
    return pin(txn, object, false, pinned);
}

eh_status eh_pin_private(eh_txn *txn, eh_ref object, eh_pinned *pinned)
{
    return pin(txn, object, true, pinned);
}

void eh_unpin(eh_pinned *pinned)
{
    if (pinned)
        block_unpin(pinned);
}
