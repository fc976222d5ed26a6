#include "tools/cli/command_line/suggest.h"

#include <ctype.h>
#include <stdbool.h>
#include <string.h>

static bool alike(char left, char right)
{
    return tolower((unsigned char)left) == tolower((unsigned char)right);
}

static size_t lesser(size_t left, size_t right)
{
    return left < right ? left : right;
}

/* The fewest insertions, deletions, changes and swaps of neighbours. */
static size_t edit_distance(const char *left, size_t rows, const char *right, size_t columns)
{
    size_t cost[LONGEST_SUGGESTION + 1][LONGEST_SUGGESTION + 1];
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            size_t best = i + j;
            if (i && j)
                best = lesser(lesser(cost[i - 1][j], cost[i][j - 1]) + 1,
                              cost[i - 1][j - 1] + !alike(left[i - 1], right[j - 1]));
            if (i > 1 && j > 1 && left[i - 1] == right[j - 2] && left[i - 2] == right[j - 1])
                best = lesser(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[rows][columns];
}

void suggest_consider(struct suggestion *suggestion, const char *candidate, size_t size)
{
    size_t typed = strlen(suggestion->typed);
    if (!size || size > LONGEST_SUGGESTION || typed > LONGEST_SUGGESTION)
        return;
    size_t distance = edit_distance(suggestion->typed, typed, candidate, size);
    bool is_start = typed >= 3 && typed < size && memcmp(suggestion->typed, candidate, typed) == 0;
    if ((distance > 1 + typed / 4 || distance >= typed) && !is_start)
        return;
    if (*suggestion->best && distance >= suggestion->distance)
        return;
    suggestion->distance = distance;
    memcpy(suggestion->best, candidate, size);
    suggestion->best[size] = '\0';
}
