/*
 * Readers, the writer and checkpoints: the protocol of store/log/snapshot.h, checkpoint.h and log.h,
 * for a reader that reads the log for itself. histories.pml has one that need not.
 *
 * The heap is a root word that points to one of two blocks, each of one word. Commit n leaves n in
 * the root's block, by changing that word or by putting a new block in its place. So a reader must
 * find the number of its snapshot there, however long it takes.
 *
 * Readers never meet but through the writer, so one stands for all: a checkpoint may stop short of
 * what this reader allows, as if another held it back. It may also be abandoned halfway, as when
 * its process dies. The reader is a member or a guest. Memory is sequentially consistent, as the
 * library's accesses to the pins, the head and the serial are. The log is a range of commits, so
 * its segments, and its rewinding when it is empty, are left out.
 *
 * OMIT, in the environment, is the number of a step to leave out. `verify` reads them from here.
 */
#define OMIT_PIN 1                    /* the reader publishes no pin */
#define OMIT_PIN_BEFORE_HEAD 2        /* it reads the head first, as it might without the fence */
#define OMIT_LOOK_AT_SERIAL 3         /* it keeps its overlay whatever became of the checkpoint */
#define OMIT_PIN_FROM_REPLAY_START 4  /* it pins its snapshot, but not the log that leads there */
#define OMIT_SCAN_FOR_CHECKPOINT 5    /* a checkpoint goes to the head */
#define OMIT_APPLY_BEFORE_PUBLISH 6   /* it is published before the heap is written */
#define OMIT_SCAN_FOR_LOG 7           /* log space is reused as soon as the checkpoint passes it */
#define OMIT_HOLD_FREED_BLOCK 8       /* a block is reused as soon as it is freed */
#define OMIT_RECORD_BEFORE_HEAD 9     /* the head is published before its record is written */
#define OMIT_GUEST_PINS_EVERYTHING 10 /* a guest pins only from its last snapshot on */

#ifndef COMMITS
#define COMMITS 4
#endif
#define ROOT 0
#define CELLS 3
#define NOTHING 255

byte omitted;
#define kept(step) (omitted != step)

byte heap[CELLS];
byte record_cell[COMMITS + 1], record_value[COMMITS + 1];
byte written, recycled; /* the log has the records after `recycled`, up to `written` */
byte head;
byte checkpoint;        /* as published. It only rises, so it serves as the serial too. */
byte pin = NOTHING;

inline append(cell, value)
{
    d_step { written++; record_cell[written] = cell; record_value[written] = value }
}

inline commit(cell, value)
{
    if
    :: kept(OMIT_RECORD_BEFORE_HEAD) -> append(cell, value); head++
    :: else -> head++; append(cell, value)
    fi
}

inline apply()
{
    do
    :: at < target -> d_step { at++; heap[record_cell[at]] = record_value[at] }
    :: may_die -> break
    :: at == target -> break
    od
}

proctype writer()
{
    byte block = 1, freed_at, at, target;
    bool may_die;
end:
    do
    :: head < COMMITS -> commit(block, written)
    :: head < COMMITS && (freed_at <= checkpoint || !kept(OMIT_HOLD_FREED_BLOCK)) ->
        d_step { block = 3 - block; freed_at = head + 1; heap[block] = head + 1 };
        commit(ROOT, block)
    :: checkpoint < head ->
        atomic {
            target = (pin < head && kept(OMIT_SCAN_FOR_CHECKPOINT) -> pin : head);
            do
            :: target > checkpoint + 1 -> target--
            :: break
            od;
            at = checkpoint;
            target = (target < at -> at : target)
        };
        if
        :: kept(OMIT_APPLY_BEFORE_PUBLISH) ->
            may_die = true;
            apply();
            if
            :: at == target -> checkpoint = target
            :: skip
            fi
        :: else -> checkpoint = target; apply()
        fi;
        atomic { at = 0; target = 0; may_die = false }
    :: recycled < checkpoint && (pin >= checkpoint || !kept(OMIT_SCAN_FOR_LOG)) ->
        recycled = checkpoint
    od
}

inline restart()
{
    d_step {
        serial = checkpoint;
        position = checkpoint;
        overlay[0] = NOTHING; overlay[1] = NOTHING; overlay[2] = NOTHING
    }
}

inline publish_pin(value)
{
    pin = (kept(OMIT_PIN) -> value : NOTHING)
}

inline begin_as_member()
{
    do
    :: if
       :: !kept(OMIT_PIN_BEFORE_HEAD) -> seen = head; publish_pin(position)
       :: !kept(OMIT_PIN_FROM_REPLAY_START) -> atomic { seen = head; publish_pin(seen) }
       :: else -> publish_pin(position); seen = head
       fi;
       if
       :: serial == checkpoint || !kept(OMIT_LOOK_AT_SERIAL) -> break
       :: else -> restart()
       fi
    od
}

inline begin_as_guest()
{
    publish_pin((kept(OMIT_GUEST_PINS_EVERYTHING) -> 0 : position));
    seen = head;
    atomic {
        if
        :: serial != checkpoint -> restart()
        :: else
        fi
    }
}

#define view(cell) (overlay[cell] != NOTHING -> overlay[cell] : heap[cell])

proctype reader(bool guest)
{
    byte overlay[CELLS] = NOTHING;
    byte serial, position, seen, block;
    do
    :: if
       :: guest -> begin_as_guest()
       :: else -> begin_as_member()
       fi;
       do
       :: position < seen ->
           d_step {
               position++;
               assert(position > recycled && position <= written);
               overlay[record_cell[position]] = record_value[position]
           }
       :: else -> break
       od;
       publish_pin(position);
       block = view(ROOT);
       assert(view(block) == seen);
       d_step { pin = NOTHING; block = 0; seen = 0 }
    od
}

init
{
    atomic {
        c_code { now.omitted = atoi(getenv("OMIT")); };
        heap[ROOT] = 1;
        run writer();
        if
        :: run reader(false)
        :: run reader(true)
        fi
    }
}
