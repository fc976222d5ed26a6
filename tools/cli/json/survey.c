#include "tools/cli/json/survey.h"

#include "tools/cli/basics/hash_table.h"
#include "tools/cli/basics/number.h"
#include "tools/cli/conventions/steps.h"
#include "tools/cli/json/shape.h"
#include "tools/cli/output/summary.h"

struct frame {
    struct children children;
    struct child visited;
};

struct marks {
    bool lossy;
    struct object_set entered;
    struct object_set left;
};

static enum obstacle enter(struct survey *survey, struct marks *marks, eh_ref value)
{
    struct form form = json_subject(survey->txn, survey->culprit = value, marks->lossy);
    if (!marks->lossy && !json_is_exact(&form))
        return OBSTACLE_VALUE;
    if (!json_is_object(&form) && !json_is_array(&form))
        return OBSTACLE_NONE;
    if (!object_set_add(&marks->entered, form.object))
        return object_set_has(&marks->left, form.object) ? OBSTACLE_NONE : OBSTACLE_CYCLE;
    ARRAY_PUSH(&survey->way, struct frame) = (struct frame){.children = json_children(&form)};
    return OBSTACLE_NONE;
}

static bool is_str(eh_txn *txn, eh_ref key)
{
    return kind_of(txn, key) == EH_KIND_STR || json_subject(txn, key, false).kind == EH_KIND_STR;
}

struct survey json_survey(eh_txn *txn, eh_ref value, bool lossy)
{
    struct survey survey = {.txn = txn};
    struct marks marks = {.lossy = lossy};
    survey.obstacle = enter(&survey, &marks, value);
    while (!survey.obstacle && survey.way.size) {
        struct frame *frame = &ARRAY_TOP(&survey.way, struct frame);
        if (!children_next_entry(&frame->children, &frame->visited)) {
            object_set_add(&marks.left, frame->children.parent.object);
            ARRAY_DROP(&survey.way, struct frame);
        } else if (!lossy && frame->visited.link == LINK_VALUE &&
                   !is_str(txn, frame->visited.label)) {
            survey.culprit = frame->visited.label;
            survey.obstacle = OBSTACLE_KEY;
            ARRAY_DROP(&survey.way, struct frame);
        } else {
            survey.obstacle = enter(&survey, &marks, frame->visited.object);
        }
    }
    object_set_free(&marks.entered);
    object_set_free(&marks.left);
    return survey;
}

void survey_explain(FILE *out, const struct survey *survey)
{
    size_t count = ARRAY_COUNT(&survey->way, struct frame);
    for (size_t i = 0; i < count; i++) {
        i += summary_skip_steps(out, i, count);
        const struct frame *frame = &ARRAY_AT(&survey->way, struct frame, i);
        fputc(' ', out);
        step_write_quoted(out, &frame->children.parent, &frame->visited);
    }
    struct form culprit = form_of(survey->txn, survey->culprit);
    const char *what = survey->obstacle == OBSTACLE_CYCLE ? "a cycle, back to "
                       : survey->obstacle == OBSTACLE_KEY ? "a key that is not a str, "
                       : culprit.kind == EH_KIND_INT      ? ""
                       : culprit.kind != EH_KIND_INSTANCE ? "the value "
                       : culprit.role <= ROLE_SEQUENCE    ? "the attributes of "
                                                          : "the instance ";
    fprintf(out, ": JSON cannot hold %s", what);
    summary_write(out, survey->txn, survey->culprit, BRIEFLY);
}
