/*
 * A reader of the shared history: the protocol of store/log/snapshot.h and shared_history.h.
 *
 * The heap and its commits are those of snapshots.pml. A history is whatever the records of its
 * range say. The shared one is in one of two rooms, or there is none, and a reader that then needs
 * one is left to that other model. The head may lag behind the log, as it does until a flush.
 *
 * OMIT, in the environment, is the number of a step to leave out. `verify` reads them from here.
 */
#define OMIT_PIN 1               /* the reader publishes no pin */
#define OMIT_LINK_AFTER_HEAD 2   /* it takes the link to the history before the head */
#define OMIT_IGNORE_APPLIED 3    /* it heeds versions that the checkpoint has passed */
#define OMIT_ADD_BEFORE_HEAD 4   /* the head is published before its commit is in the history */
#define OMIT_STOP_AT_HEAD 5      /* a checkpoint may go to the end of the log */
#define OMIT_SCAN_FOR_ROOM 6     /* a history's room is reused as soon as it is replaced */

#ifndef COMMITS
#define COMMITS 3
#endif
#define ROOT 0
#define NOTHING 255

byte omitted;
#define kept(step) (omitted != step)

byte heap[3], record_cell[COMMITS + 1], record_value[COMMITS + 1];
byte written, head, checkpoint;
byte pin = NOTHING;
byte link;              /* the room of the shared history, or 0 */
byte first[3], last[3]; /* a room has the commits after the one, up to the other */
byte retired, retired_at;

inline commit(cell, value)
{
    if
    :: !kept(OMIT_ADD_BEFORE_HEAD) -> head = written + 1
    :: else
    fi;
    d_step {
        written++;
        record_cell[written] = cell;
        record_value[written] = value;
        last[link] = (link -> written : 0)
    }
}

inline replace(room)
{
    first[room] = (room -> checkpoint : 0);
    last[room] = (room -> written : 0);
    retired = retired | link;
    retired_at = (link -> written : retired_at);
    link = room
}

inline reuse(room)
{
    first[room] = (retired & room -> 0 : first[room]);
    last[room] = (retired & room -> 0 : last[room])
}

#define worth_replacing (!link || first[link] < checkpoint)
#define bound (kept(OMIT_STOP_AT_HEAD) -> head : written)

proctype writer()
{
    byte block = 1, freed_at;
end:
    do
    :: d_step { head < written; head = written }
    :: written < COMMITS -> commit(block, written)
    :: d_step {
           written < COMMITS && freed_at <= checkpoint;
           block = 3 - block;
           freed_at = written + 1;
           heap[block] = written + 1
       };
       commit(ROOT, block)
    :: checkpoint < bound && checkpoint < pin ->
        heap[record_cell[checkpoint + 1]] = record_value[checkpoint + 1];
        checkpoint++
    :: d_step { link; replace(0) }
    :: d_step { !((link | retired) & 1) && worth_replacing; replace(1) }
    :: d_step { (link | retired) == 1 && worth_replacing; replace(2) }
    :: d_step {
           retired && (pin > retired_at || !kept(OMIT_SCAN_FOR_ROOM));
           reuse(1); reuse(2); retired = 0; retired_at = 0
       }
    od
}

inline read(cell)
{
    d_step {
        value = heap[cell];
        i = (kept(OMIT_IGNORE_APPLIED) -> serial : 0);
        do
        :: i < seen ->
            i++;
            value = (record_cell[i] == cell && i > first[room] && i <= last[room] ->
                         record_value[i] : value)
        :: else -> break
        od;
        found = value;
        i = 0;
        value = 0
    }
}

/* It begins once, at any time, and pins any commit that it may have had before. */
proctype reader()
{
    byte serial, seen, room, found, i, value;
    if
    :: !kept(OMIT_LINK_AFTER_HEAD) -> room = link
    :: else
    fi;
    seen = head;
    d_step { pin = (kept(OMIT_PIN) -> seen : NOTHING); seen = 0 };
    seen = head;
    room = (kept(OMIT_LINK_AFTER_HEAD) -> link : room);
    serial = checkpoint;
    if
    :: room || seen <= serial ->
        pin = (kept(OMIT_PIN) -> seen : NOTHING);
        read(ROOT);
        read(found);
        assert(found == seen)
    :: else
    fi
}

init
{
    atomic {
        c_code { now.omitted = atoi(getenv("OMIT")); };
        heap[ROOT] = 1;
        run writer();
        run reader()
    }
}
