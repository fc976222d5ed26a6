/*
 * When a collection is due. All that decides it is in the heap, so every process agrees, and once
 * one has collected the others find nothing due. The words are hints: any values are sound.
 *
 * There are two rules. The generations' counts and thresholds say what EH_GENERATION_AUTO and the
 * last writer's close collect. The growth of the heap says when a writer makes a full collection
 * before it begins.
 */
#pragma once

#include "store/transaction.h"

/* The oldest generation that is due by the counts, or -1. */
int schedule_due_generation(struct txn *txn);
/* Whether a full collection is due by growth. It takes a few loads. */
bool schedule_has_grown(struct txn *txn);

/* A collection tells of itself twice: before it frees anything, and when it is over. */
void schedule_note_examined(struct txn *txn, int oldest, uint64_t examined);
void schedule_note_survivors(struct txn *txn, int oldest, uint64_t survivors);
/* Before a commit. Growth counts from the lowest point, whatever freed the rest. */
void schedule_note_shrinking(struct txn *txn);

eh_status refuse_generation(int generation);

/* Less than this is not worth stopping the writers for. */
#define GROWTH_MIN (32 * MIB)
