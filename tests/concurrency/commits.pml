/*
 * Commits that share flushes: the protocol of store/sharing/tickets.h and store/log/flush.h.
 *
 * A transaction commits durably, commits without a flush, or only looks. Its process may die at any
 * step, and another then opens the store in its place. Anyone may flush at any time, since a waiter
 * goes ahead of a slow turn. The disk is Linux's: a write that fails leaves its pages clean, and is
 * reported once to each opening, but not to one that is made after another has heard of it.
 *
 * Whatever is shown to readers or reported as standing must stay in the log, with each durable
 * commit in it on the disk. What is reported as failed must be in neither.
 *
 * OMIT, in the environment, is the number of a step to leave out. `verify` reads them from here.
 */
#define OMIT_WAIT_FOR_OWED 1       /* a commit without a flush does not wait for those below it */
#define OMIT_WAIT_AFTER_LOOKING 2  /* nor does a transaction that only looked */
#define OMIT_TICKET_BEFORE_FLUSH 3 /* a flush grants what was written while it ran */
#define OMIT_FREEZE 4              /* a flush that failed is just tried again */
#define OMIT_GRANT_AT_ONCE 5       /* looking for the frost and granting are two steps */
#define OMIT_TELL_SLOTS 6          /* voiding tells nobody */
#define OMIT_FRESH_TICKETS 7       /* a voided commit's ticket is given out again */
#define OMIT_KEEP_GRANTED 8        /* voiding goes back to the head */
#define OMIT_VOID_BEFORE_FAILING 9 /* a failure is reported at once */
#define OMIT_OWN_OPENING 10        /* all flush through one opening */
#define OMIT_DIRTY_ANEW 11         /* a newcomer trusts its flush */

#ifndef TRANSACTIONS
#define TRANSACTIONS 3
#endif
#ifndef WRITERS
#define WRITERS 2
#endif
#define VOIDED 255

byte omitted;
#define kept(step) (omitted != step)

/* Records, and sets of them, are a bit for each transaction. */
byte begun, durable, promised, refused;
byte log, dirty, disk;
byte upto[TRANSACTIONS + 1]; /* the log as far as each commit */
byte errors, heard[WRITERS];
bool unheard;

byte holder = WRITERS;
bool unsettled, frozen;
byte written, granted, owed, voided, head, slot[WRITERS];

#define last (written - voided)
#define opening (kept(OMIT_OWN_OPENING) -> me : 0)
#define step(what) if :: what :: goto dead fi

inline promise(records)
{
    assert(!(records & (~log | refused)) && !(records & durable & ~disk));
    promised = promised | records
}

inline publish(commit)
{
    d_step {
        if
        :: head < commit -> head = commit; promise(upto[commit])
        :: else
        fi
    }
}

inline grant(what)
{
    if
    :: kept(OMIT_GRANT_AT_ONCE) ->
        d_step { ok = granted >= what || !frozen; granted = (ok && granted < what -> what : granted) }
    :: else ->
        ok = granted >= what || !frozen;
        granted = (ok && granted < what -> what : granted)
    fi
}

inline flush()
{
    target = written;
    if
    :: d_step { disk = (disk | dirty) & log; dirty = 0 }
    :: d_step { errors == 0 && dirty; errors++; unheard = true; dirty = 0 }
    fi;
    step(d_step {
        ok = heard[opening] == errors;
        heard[opening] = errors;
        unheard = false;
        target = (kept(OMIT_TICKET_BEFORE_FLUSH) -> target : written)
    });
    if
    :: ok -> step(ok = !frozen);
        if
        :: ok -> grant(target)
        :: else
        fi
    :: else -> step(frozen = frozen || kept(OMIT_FREEZE))
    fi;
    target = 0
}

/* Takes the lock, and leaves `ok` false if the store could not be settled. */
inline lock()
{
    atomic { holder == WRITERS; holder = me; ok = true };
    if
    :: unsettled || frozen ->
        step(unsettled = true);
        if
        :: frozen ->
            if
            :: kept(OMIT_KEEP_GRANTED) && granted > voided -> step(publish(granted - voided))
            :: else
            fi;
            step(d_step {
                for (i : 0 .. WRITERS - 1) {
                    slot[i] = (slot[i] > granted && kept(OMIT_TELL_SLOTS) -> VOIDED : slot[i])
                };
                i = 0
            });
            step(d_step {
                if
                :: kept(OMIT_FRESH_TICKETS) -> voided = written - head
                :: else -> written = head; owed = 0
                fi
            });
            step(d_step { granted = written; frozen = false })
        :: else
        fi;
        step(d_step { log = upto[last]; dirty = log; assert(!(promised & ~log)); newcomer = false });
        flush();
        if
        :: ok -> step(publish(last)); unsettled = false
        :: else
        fi
    :: else
    fi
}

inline transact()
{
    d_step {
        dirty = dirty | (newcomer && kept(OMIT_DIRTY_ANEW) -> log : 0);
        newcomer = false
    };
    if
    :: record = 0
    :: durable = durable | record
    :: skip
    fi;
    if
    :: record ->
        step(d_step { unsettled = true; log = log | record; dirty = dirty | record });
        step(d_step {
            written++;
            upto[last] = log;
            owed = (durable & record -> written : owed)
        })
    :: else
    fi;
    d_step {
        ticket = written;
        slot[me] = ticket;
        number = last;
        saw = log;
        needs = (kept(OMIT_WAIT_FOR_OWED) || (durable & record) -> owed : 0);
        unsettled = false
    };
    step(holder = WRITERS)
}

inline await()
{
    do
    :: !record && !kept(OMIT_WAIT_AFTER_LOOKING) -> ok = true; break
    :: else ->
        if
        :: atomic { granted < needs && !frozen }; flush()
        :: atomic { granted < needs && frozen; ok = false }; break
        :: granted >= needs ->
            grant(ticket);
            ok = ok && slot[me] != VOIDED;
            if
            :: ok -> step(publish(number))
            :: else
            fi;
            break
        fi
    od;
    if
    :: ok -> d_step { promise(saw) }
    :: else ->
        if
        :: kept(OMIT_VOID_BEFORE_FAILING) -> lock(); holder = WRITERS
        :: else -> ok = true
        fi;
        d_step {
            assert(!(record & promised) && (!ok || !(record & (log | disk))));
            refused = refused | record
        }
    fi
}

proctype writer(byte me)
{
    byte record, saw, ticket, number, needs, target, i;
    bool ok, newcomer;
    do
    :: d_step { begun < TRANSACTIONS; record = 1 << begun; begun++ };
       lock();
       if
       :: ok -> transact(); await()
       :: else -> holder = WRITERS
       fi;
       if
       :: skip
       :: skip;
dead:     skip;
          d_step {
              holder = (holder == me -> WRITERS : holder);
              heard[me] = (!kept(OMIT_OWN_OPENING) -> heard[me] : errors - unheard);
              newcomer = true
          }
       fi;
       d_step { record = 0; saw = 0; ticket = 0; number = 0; needs = 0; target = 0; ok = false }
    :: begun == TRANSACTIONS -> break
    od
}

init
{
    byte started;
    atomic {
        c_code { now.omitted = atoi(getenv("OMIT")); };
        do
        :: started < WRITERS -> run writer(started); started++
        :: else -> break
        od
    }
}
