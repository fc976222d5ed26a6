#include "runtime/containers/keys.h"

#include "runtime/objects/object.h"

enum { WAYS = 4 };

static uint64_t bucket_of(uint64_t hash)
{
    return KEYS_CACHE_AT + hash % (KEYS_CACHE_SIZE / WAYS) * WAYS * WORD;
}

static uint64_t hash_of_sequence(const struct txn *txn, const uint64_t *hashes, size_t count)
{
    return hash_bytes(txn->secret, EH_KIND_KEYS, hashes, count * WORD);
}

static bool same_str(struct txn *txn, eh_ref left, eh_ref right)
{
    return left == right || text_equal(text_of(txn, left), text_of(txn, right));
}

static eh_ref find_cached(struct txn *txn, uint64_t hash, const eh_ref *keys, size_t count,
                          size_t step)
{
    for (uint64_t way = 0; way < WAYS; way++) {
        eh_ref cached = word_read(txn, bucket_of(hash) + way * WORD);
        if (!cached || hash_stored(txn, cached) != hash || size_of(txn, cached) != count)
            continue;
        size_t same = 0;
        while (same < count && same_str(txn, keys_key(txn, cached, same), keys[same * step]))
            same++;
        if (same == count)
            return cached;
    }
    return 0;
}

/* The least shared makes way. */
void keys_remember(struct txn *txn, eh_ref keys)
{
    uint64_t bucket = bucket_of(hash_stored(txn, keys)), chosen = bucket, least = UINT64_MAX;
    for (uint64_t at = bucket; at < bucket + WAYS * WORD; at += WORD) {
        eh_ref cached = word_read(txn, at);
        uint64_t users = cached ? count_of(txn, cached) : 0;
        if (users < least) {
            least = users;
            chosen = at;
        }
    }
    word_write(txn, chosen, keys);
}

bool keys_belong_at(struct txn *txn, eh_ref keys, uint64_t at)
{
    return at - bucket_of(hash_stored(txn, keys)) < WAYS * WORD;
}

static bool are_distinct(const uint64_t *hashes, size_t count)
{
    for (size_t i = 1; i < count; i++)
        for (size_t j = 0; j < i; j++)
            if (hashes[i] == hashes[j])
                return false;
    return true;
}

eh_ref keys_share(struct txn *txn, const eh_ref *keys, size_t count, size_t step)
{
    uint64_t hashes[KEYS_MAX];
    if (count == 0 || count > KEYS_MAX)
        return 0;
    for (size_t i = 0; i < count; i++) {
        if (kind_of(txn, keys[i * step]) != EH_KIND_STR)
            return 0;
        hashes[i] = hash_stored(txn, keys[i * step]);
    }
    uint64_t hash = hash_of_sequence(txn, hashes, count), *words;
    eh_ref shared = find_cached(txn, hash, keys, count, step);
    if (shared || !are_distinct(hashes, count))
        return shared;

    shared = object_make(txn, EH_KIND_KEYS, OB_CONTENTS + count * KEYS_ENTRY, &words);
    if (!shared)
        return 0;
    words[OB_SIZE / WORD] = count;
    words[OB_HASH / WORD] = hash;
    for (size_t i = 0; i < count; i++) {
        words[OB_CONTENTS / WORD + 2 * i] = hashes[i];
        words[OB_CONTENTS / WORD + 2 * i + 1] = keys[i * step];
        incref(txn, keys[i * step]);
    }
    keys_remember(txn, shared);
    return shared;
}

eh_ref keys_extend(struct txn *txn, eh_ref keys, eh_ref key)
{
    eh_ref all[KEYS_MAX + 1];
    uint64_t count = keys_count(txn, keys);
    for (uint64_t i = 0; i < count; i++)
        all[i] = keys_key(txn, keys, i);
    all[count] = key;
    return keys_share(txn, all, count + 1, 1);
}

static void keys_shape(struct txn *txn, eh_ref keys, struct shape *shape)
{
    uint64_t count = keys_count(txn, keys);
    shape->size += count * KEYS_ENTRY;
    shape->spans[0] = (struct span){keys + OB_CONTENTS + WORD, count, 1, KEYS_ENTRY};
}

static void keys_forget(struct txn *txn, eh_ref keys)
{
    uint64_t bucket = bucket_of(hash_stored(txn, keys));
    for (uint64_t at = bucket; at < bucket + WAYS * WORD; at += WORD)
        if (word_read(txn, at) == keys)
            word_write(txn, at, 0);
}

static const char *keys_verify(struct txn *txn, eh_ref keys)
{
    uint64_t hashes[KEYS_MAX], count = keys_count(txn, keys);
    for (uint64_t i = 0; i < count; i++) {
        eh_ref key = keys_key(txn, keys, i);
        hashes[i] = word_read(txn, keys + OB_CONTENTS + i * KEYS_ENTRY);
        if (!key || kind_of(txn, key) != EH_KIND_STR || hash_stored(txn, key) != hashes[i])
            return "a shared key is no str, or does not match its hash";
    }
    if (count == 0 || !are_distinct(hashes, count) ||
        hash_stored(txn, keys) != hash_of_sequence(txn, hashes, count))
        return "shared keys repeat, or do not match their hash";
    return NULL;
}

static void keys_explain(struct txn *txn, eh_ref keys, eh_word *word)
{
    (void)txn;
    uint64_t place = word->offset - keys;
    int64_t index = (int64_t)((place - OB_CONTENTS) / KEYS_ENTRY);
    if (place < OB_CONTENTS)
        word_name(word, place == OB_SIZE ? "ob_size" : "hash", -1);
    else if (place % KEYS_ENTRY)
        word_name_reference(word, "key", index);
    else
        word_name(word, "key_hash", index);
}

const struct kind_row keys_row = {.name = "keys",
                                  .basicsize = OB_CONTENTS,
                                  .itemsize = KEYS_ENTRY,
                                  .family = EH_KIND_KEYS,
                                  .shape = keys_shape,
                                  .forget = keys_forget,
                                  .verify = keys_verify,
                                  .explain = keys_explain};
