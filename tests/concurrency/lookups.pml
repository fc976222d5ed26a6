/*
 * Looking up a name while a checkpoint writes LMDB: the protocol of store/index.h.
 *
 * LMDB runs without its own locks. Writing transaction t + 1 leaves t intact, and may reuse the
 * pages of any before it, even if the write is then abandoned. A reader keeps its transaction from
 * one lookup to the next, but pins it only during each.
 *
 * OMIT, in the environment, is the number of a step to leave out. `verify` reads them from here.
 */
#define OMIT_PIN 1               /* the reader publishes no pin */
#define OMIT_STILL_NEWEST 2      /* having pinned a new transaction, it does not look again */
#define OMIT_LOOK_AT_EPOCH 3     /* having pinned the one that it kept, it does not look again */
#define OMIT_EPOCH_BEFORE_LOOK 4 /* it notes the epoch only after finding the newest */
#define OMIT_SCAN 5              /* the writer takes no notice of pins */
#define OMIT_EPOCH_BEFORE_SCAN 6 /* it raises the epoch only after the scan */

#define WRITES 6
#define NOTHING 255

byte omitted;
#define kept(step) (omitted != step)

byte newest, oldest_intact, epoch;
byte pin = NOTHING;

proctype writer()
{
    bool clear;
    do
    :: epoch < WRITES ->
        if
        :: kept(OMIT_EPOCH_BEFORE_SCAN) -> epoch++; clear = pin >= newest
        :: else -> clear = pin >= newest; epoch++
        fi;
        if
        :: clear || !kept(OMIT_SCAN) ->
            oldest_intact = newest;
            if
            :: newest++
            :: skip
            fi
        :: else
        fi
    :: else -> break
    od
}

inline publish_pin()
{
    pin = (kept(OMIT_PIN) -> id : NOTHING)
}

inline renew()
{
    begun = newest;
    do
    :: noted = epoch;
       id = begun;
       publish_pin();
       begun = (kept(OMIT_STILL_NEWEST) -> newest : id);
       if
       :: begun == id -> break
       :: else
       fi
    od;
    noted = (kept(OMIT_EPOCH_BEFORE_LOOK) -> noted : epoch)
}

proctype reader()
{
    byte id = NOTHING, begun, noted;
    do
    :: if
       :: id != NOTHING ->
           publish_pin();
           if
           :: epoch == noted || !kept(OMIT_LOOK_AT_EPOCH)
           :: else -> renew()
           fi
       :: renew()
       fi;
       assert(id >= oldest_intact);
       pin = NOTHING
    od
}

init
{
    atomic {
        c_code { now.omitted = atoi(getenv("OMIT")); };
        run writer();
        run reader()
    }
}
