/* Looking a value over before it is written, so that nothing is printed unless all of it can be. */
#pragma once

#include <stdio.h>

#include "tools/cli/basics/array.h"
#include "tools/cli/conventions/children.h"

enum obstacle { OBSTACLE_NONE, OBSTACLE_VALUE, OBSTACLE_KEY, OBSTACLE_CYCLE };

struct survey {
    eh_txn *txn;
    enum obstacle obstacle; /* with `lossy`, only a cycle is one */
    eh_ref culprit;
    struct array way; /* to the culprit; the caller frees it */
};

struct survey json_survey(eh_txn *txn, eh_ref value, bool lossy);
/* The steps to the obstacle, each after a space, and then what it is. */
void survey_explain(FILE *out, const struct survey *survey);
