/*
 * Opening a store beside others who may die: the protocol of store/open/attach.c and log/guest.c.
 *
 * A record that was written but not published has two possible fates. A first opener recovers it;
 * a member that outlives its writer voids it. A guest that finds no members reads the log for
 * itself, and so must know that the first of these is what will happen.
 *
 * A file lock is the set of its holders, a bit for each. Dying drops all of an opener's at once.
 *
 * OMIT, in the environment, is the number of a step to leave out. `verify` reads them from here.
 */
#define OMIT_MEMBER_LOCK 1      /* one who joins does not keep first openers out */
#define OMIT_JOINING_LOCK 2     /* it does not show itself to guests until it has joined */
#define OMIT_LOOK_AGAIN 3       /* having taken both, it does not look for the others again */
#define OMIT_LOOK_FOR_MEMBERS 4 /* a guest reads the log whoever is there */
#define OMIT_SURVEY_FIRST 5     /* it reads the log only after looking for members */

#ifndef OPENERS
#define OPENERS 2
#endif
#define RECORDS 3

byte omitted;
#define kept(step) (omitted != step)

byte member_range, joining_range, lock_file_range;
byte rebuilding, writing; /* who has RANGE_MEMBER exclusively, and who has the writer lock */
byte written, head;
byte salts, last; /* records ever written, and which of them ends the log; 0 after a voiding */
byte taken; /* the most that the guest has taken as final */

#define others_use_lock (lock_file_range & ~me)

inline drop_all()
{
    d_step {
        member_range = member_range & ~me;
        joining_range = joining_range & ~me;
        lock_file_range = lock_file_range & ~me;
        rebuilding = rebuilding & ~me;
        writing = writing & ~me
    }
}

/* Each of its steps is taken or not, so it may die anywhere. Being refused is the same as dying. */
#define step(what) if :: what :: goto gone fi

proctype opener(byte me)
{
    do
    :: if
       :: atomic { !member_range && !rebuilding; rebuilding = me };
          step(d_step { assert(!lock_file_range); head = written });
          step(lock_file_range = lock_file_range | me);
          step(d_step { rebuilding = 0; member_range = member_range | me })
       :: others_use_lock;
          step(atomic {
              !rebuilding;
              member_range = member_range | (kept(OMIT_MEMBER_LOCK) -> me : 0)
          });
          step(joining_range = joining_range | (kept(OMIT_JOINING_LOCK) -> me : 0));
          step(others_use_lock || !kept(OMIT_LOOK_AGAIN));
          step(lock_file_range = lock_file_range | me)
       fi;
       do
       :: step(atomic { !writing; writing = me });
          step(d_step {
              assert(taken <= head);
              last = (written == head -> last : 0);
              written = head
          });
          step(atomic { salts < RECORDS; salts++; written++; last = salts });
          step(head = written);
          writing = 0
       od;
gone:  drop_all()
    od
}

proctype guest()
{
    byte length, chain;
    do
    :: d_step { length = written; chain = last };
       if
       :: !(joining_range | lock_file_range) || !kept(OMIT_LOOK_FOR_MEMBERS) ->
           d_step {
               if
               :: (length == written && chain == last) || !kept(OMIT_SURVEY_FIRST) ->
                   taken = written
               :: else
               fi
           }
       :: else
       fi
    od
}

init
{
    byte opened;
    atomic {
        c_code { now.omitted = atoi(getenv("OMIT")); };
        do
        :: opened < OPENERS -> run opener(1 << opened); opened++
        :: else -> break
        od;
        run guest()
    }
}
