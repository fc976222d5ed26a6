/*
 * Finding LMDB's newest transaction while a meta page is written: the mark of
 * store/names/index_reader.h.
 *
 * A meta page may show its new id before the rest, so the writer marks it meanwhile. It may die, or
 * fail and take the page back. A writer of release 0.1.0 neither makes nor clears a mark, and is
 * taken to show the id last. A lookup must find a whole page, no older than the last checkpoint's.
 *
 * OMIT, in the environment, is the number of a step to leave out. `verify` reads them from here.
 */
#define OMIT_MARK 1             /* the writer does not mark the page */
#define OMIT_MARK_AFTER_EPOCH 2 /* it marks it for an epoch that has yet to begin */
#define OMIT_CLEAR 3            /* it leaves the mark when it has finished */
#define OMIT_LAPSE 4            /* the reader heeds a mark of any epoch */
#define OMIT_SECOND_LOOK 5      /* it looks only once */
#define OMIT_SAME_EPOCH 6       /* having looked twice, it does not look at the epoch again */

#define WRITES 4

byte omitted;
#define kept(step) (omitted != step)

byte newest, epoch;
byte mark;      /* twice its epoch, plus the page; or 0 */
byte published; /* the transaction of the last checkpoint */
bool torn;      /* the newest one's page */

#define mark_for(when) ((when) * 2 + (newest + 1) % 2)

proctype writer()
{
    do
    :: epoch < WRITES ->
        mark = (kept(OMIT_MARK_AFTER_EPOCH) -> 0 : mark_for(epoch + 1));
        if
        :: skip /* it dies */
        :: epoch++;
           if
           :: skip /* a lookup is in the way */
           :: mark = (kept(OMIT_MARK) -> mark_for(epoch) : 0);
              atomic { newest++; torn = true };
              if
              :: torn = false; mark = (kept(OMIT_CLEAR) -> 0 : mark); published = newest
              :: torn = false /* it dies */
              :: atomic { newest--; torn = false }
              fi
           fi
        fi
    :: epoch < WRITES -> epoch++; newest++; published = newest /* release 0.1.0 */
    :: else -> break
    od
}

#define is_marked() (seen && (seen / 2 == noted || !kept(OMIT_LAPSE)) && seen % 2 == newest % 2)

/* Gives twice the id, plus one if the page is torn. */
inline look(found)
{
    seen = mark;
    atomic { found = (is_marked() -> (newest - 1) * 2 : newest * 2 + torn); seen = 0 }
}

proctype reader()
{
    byte needed, noted, seen, first, again;
    needed = published;
    do
    :: noted = epoch;
       look(first);
       if
       :: kept(OMIT_SECOND_LOOK) -> look(again)
       :: else -> again = first
       fi;
       if
       :: again == first && (epoch == noted || !kept(OMIT_SAME_EPOCH)) -> break
       :: else -> atomic { first = 0; again = 0 }
       fi
    od;
    assert(first % 2 == 0 && first / 2 >= needed)
}

init
{
    atomic {
        c_code { now.omitted = atoi(getenv("OMIT")); };
        run writer();
        run reader()
    }
}
