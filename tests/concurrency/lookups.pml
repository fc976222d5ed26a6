/*
 * Looking up a name while a checkpoint writes LMDB: the protocol of store/names/index_reader.h.
 *
 * LMDB runs without its own locks. Writing transaction t + 1 leaves t intact, and may reuse the
 * pages of any before it, even if the write is then abandoned. A reader keeps its transaction from
 * one lookup to the next, but pins it only during each. If the writing of a meta page fails, t + 1
 * is seen for a moment, taken back, and later written again over its own pages.
 * `newest` is what a lookup finds: see meta_pages.pml.
 *
 * OMIT, in the environment, is the number of a step to leave out. `verify` reads them from here.
 */
#define OMIT_PIN 1               /* the reader publishes no pin */
#define OMIT_STILL_NEWEST 2      /* having pinned a new transaction, it does not look again */
#define OMIT_LOOK_AT_EPOCH 3     /* having pinned the one that it kept, it does not look again */
#define OMIT_EPOCH_BEFORE_LOOK 4 /* it notes the epoch only after finding the newest */
#define OMIT_SCAN 5              /* the writer takes no notice of pins */
#define OMIT_EPOCH_BEFORE_SCAN 6 /* it raises the epoch only after the scan */
#define OMIT_LATER_PINS 7        /* it heeds only pins on older transactions */

#define WRITES 6
#define NOTHING 255

byte omitted;
#define kept(step) (omitted != step)

byte newest, oldest_intact, epoch;
byte writings[WRITES + 2]; /* how often the pages of each transaction were begun */
byte pin = NOTHING;

#define is_clear() (pin == NOTHING || pin == newest || (pin > newest && !kept(OMIT_LATER_PINS)))

proctype writer()
{
    bool clear;
    do
    :: epoch < WRITES ->
        if
        :: kept(OMIT_EPOCH_BEFORE_SCAN) -> epoch++; clear = is_clear()
        :: else -> clear = is_clear(); epoch++
        fi;
        if
        :: clear || !kept(OMIT_SCAN) ->
            oldest_intact = newest;
            writings[newest + 1]++;
            if
            :: newest++
            :: newest++; newest--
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
       atomic { begun = (kept(OMIT_STILL_NEWEST) -> newest : id); writing = writings[begun] };
       if
       :: begun == id -> break
       :: else
       fi
    od;
    noted = (kept(OMIT_EPOCH_BEFORE_LOOK) -> noted : epoch)
}

proctype reader()
{
    byte id = NOTHING, begun, noted, writing;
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
       assert(id >= oldest_intact && writing == writings[id]);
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
