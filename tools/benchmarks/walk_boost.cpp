// WordNet in a Boost.Interprocess mapped file, linked by offset_ptr. It has no transactions.
#include <boost/interprocess/managed_mapped_file.hpp>
#include <boost/interprocess/offset_ptr.hpp>
#include <cstring>
#include <vector>

extern "C" {
#include "walk.h"
}

namespace
{
using boost::interprocess::managed_mapped_file;
using boost::interprocess::offset_ptr;

struct node {
    int lex;
    uint32_t link_count;
    offset_ptr<offset_ptr<node>> links;
    offset_ptr<offset_ptr<char>> words;
    offset_ptr<char> gloss;
};

managed_mapped_file file;
node *first;

// Unlike construct(), this puts no header of its own before each array.
template <typename Item> Item *allocate(size_t count)
{
    auto *items = static_cast<Item *>(file.allocate(count * sizeof(Item)));
    for (size_t i = 0; i < count; i++)
        new (items + i) Item();
    return items;
}

char *copy_text(const char *text)
{
    size_t size = std::strlen(text) + 1;
    return static_cast<char *>(std::memcpy(allocate<char>(size), text, size));
}

size_t build(const database *wordnet)
{
    file = managed_mapped_file(boost::interprocess::create_only, "boost", 128 << 20);
    std::vector<node *> nodes(wordnet->synset_count);
    for (size_t i = 0; i < nodes.size(); i++) {
        const synset &source = wordnet->synsets[i];
        node &made = *(nodes[i] = allocate<node>(1));
        made.lex = source.lex;
        made.link_count = source.link_count;
        made.links = allocate<offset_ptr<node>>(source.link_count);
        made.words = allocate<offset_ptr<char>>(source.word_count + 1);
        for (size_t j = 0; j < source.word_count; j++)
            made.words.get()[j] = copy_text(source.words[j]);
        made.gloss = copy_text(source.gloss);
    }
    for (size_t i = 0; i < nodes.size(); i++)
        for (size_t j = 0; j < nodes[i]->link_count; j++)
            nodes[i]->links.get()[j] = nodes[wordnet->synsets[i].links[j].target];
    first = nodes[0];
    file.flush();
    return file.get_size();
}

uint64_t walk(frontier found)
{
    char *base = static_cast<char *>(file.get_address());
    uint64_t digest = 0;
    frontier_add(&found, reinterpret_cast<char *>(first) - base);
    for (size_t at = 0; at < found.count; at++) {
        const node &current = *reinterpret_cast<node *>(base + found.queue[at]);
        digest = digest_add(digest, current.lex);
        const offset_ptr<node> *links = current.links.get();
        for (size_t i = 0; i < current.link_count; i++)
            frontier_add(&found, reinterpret_cast<char *>(links[i].get()) - base);
    }
    return digest;
}
} // namespace

const walker boost_walker = {"Boost.Interprocess", build, walk};
