/* SPDX-License-Identifier: MIT */
/*
 * One lane of a channel, for the model checker spin: "The protocol" in
 * <mempool/channel.h>, with sleeping, dropping, taking trays back, and either
 * side's death at any step. Each slot is a tray of its own.
 *
 * Steps are sequentially consistent, as the protocol's fences make the ones
 * that matter. -DLATEST chooses the kind of lane, and -DWITHOUT=N takes step N
 * out, after which the check has to fail.
 */
#ifndef WITHOUT
#define WITHOUT 0
#endif
#define WITH(step) (WITHOUT != step)

#ifndef MESSAGES
#define MESSAGES 3
#endif
#define SLOTS 2
#define NONE SLOTS
#ifndef UPSETS
#define UPSETS 1
#endif
#ifndef DEPTH
#define DEPTH 1
#endif

mtype = { gone, there, in_doubt };

/* The pool, the ring, the marks and the board */
byte data[SLOTS];
byte entry[MESSAGES + 1] = NONE, head, floor;
bit unsent[SLOTS];
byte tail;
bit held[SLOTS];
mtype shape[SLOTS] = there;
bit tell_send, tell_receive, tell_free, closed;
byte last_head;

/* The kernel's own */
bit lane = 1, sender_woken, receiver_woken, kill_sender, kill_receiver;

#define MAX(a, b) ((a) > (b) -> (a) : (b))
#ifdef LATEST
#define FIRST(from, to) MAX(MAX(from, floor), (to) - DEPTH)
#define HAS_ROOM true
#else
#define FIRST(from, to) (from)
#define HAS_ROOM (!lane || head - tail < DEPTH)
#endif
#define HEAD (closed -> last_head : head)
#define SENT (closed -> last_head : head + (entry[head] != NONE))

inline notify(flag, woken) {
	if
	:: flag -> atomic { flag = 0; woken = 1 }
	:: else
	fi
}

#define IS_BACK(slot) (sent_as[slot] <= first && !(WITH(1) && lane && held[slot]))

/* Sets slot to one that is neither waiting nor held, or to NONE. */
inline collect() {
	first = (lane -> FIRST(tail, head) : head);
	slot = (IS_BACK(0) -> 0 : (IS_BACK(1) -> 1 : NONE))
}

inline allocate() {
	do
	:: collect();
		if
		:: slot != NONE -> break
#ifdef LATEST
		:: slot == NONE && first < head -> floor = first + 1
#endif
		:: else ->
			sender_woken = 0;
			tell_free = 1;
			collect();
			slot != NONE || sender_woken
		fi
	od;
	unsent[slot] = WITH(2);
	/* If the tray has gone, the kernel makes a new one. */
	atomic { shape[slot] != in_doubt; shape[slot] = there }
}

active proctype sender() {
	byte number, slot, first, sent_as[SLOTS];

	{
		do
		:: number == MESSAGES -> break
		:: else ->
			allocate();
			atomic { assert(shape[slot] != gone); data[slot] = number };
			do
			:: HAS_ROOM -> break
			:: else ->
				sender_woken = 0;
				tell_receive = 1;
				if
				:: WITH(3) && HAS_ROOM
				:: else -> sender_woken
				fi
			od;
			entry[number] = slot;
			unsent[slot] = 0;
			atomic { number++; head = number; sent_as[slot] = number };
			if
			:: WITH(4) -> notify(tell_send, receiver_woken)
			:: else
			fi
		od
	} unless kill_sender;

	/* The kernel closes it, however it ended. */
	atomic {
		number = 0;
		slot = 0;
		first = 0;
		sent_as[0] = 0;
		sent_as[1] = 0;
		last_head = (WITH(5) -> SENT : head);
		closed = 1;
		unsent[0] = 0;
		unsent[1] = 0;
		receiver_woken = 1
	}
}

inline free(which) {
	held[which] = 0;
	if
	:: WITH(6) -> notify(tell_free, sender_woken)
	:: else
	fi
}

inline let_go() {
	atomic { assert(shape[kept] != gone && data[kept] == kept_number) };
	free(kept);
	kept = NONE
}

inline claim() {
	held[slot] = 1;
	tail = number + 1;
	atomic { shape[slot] != in_doubt; found = shape[slot] == there };
	if
	:: !found || (WITH(7) && FIRST(number, HEAD) != number) -> free(slot)
	:: else ->
		atomic {
			assert(shape[slot] != gone && data[slot] == number);
			received++
		};
		notify(tell_receive, sender_woken);
		/* It holds each message until it has the next, or frees it sooner. */
		if
		:: kept != NONE -> let_go()
		:: else
		fi;
		kept = slot;
		kept_number = number
	fi
}

active proctype receiver() {
	byte number, slot, kept = NONE, kept_number, received;
	bit found;

	{
		do
		:: kept != NONE -> let_go()
		:: true ->
			number = FIRST(tail, HEAD);
			slot = entry[number];
			if
			:: closed && number >= last_head -> break
			:: else ->
				if
				:: slot != NONE && slot == kept -> tail = number + 1
				:: slot != NONE && slot != kept -> claim()
				:: else ->
					receiver_woken = 0;
					tell_send = 1;
					if
					:: closed || (WITH(8) && FIRST(tail, SENT) < SENT)
					:: else -> receiver_woken
					fi
				fi
			fi
		od;
#ifndef LATEST
		/* It got every message whose entry was written. */
		assert(entry[received] == NONE);
#endif
		if
		:: kept != NONE -> let_go()
		:: else
		fi;
		assert(!held[0] && !held[1])
	} unless kill_receiver;

	atomic { lane = 0; tail = 0; held[0] = 0; held[1] = 0; sender_woken = 1 }
}

/* Somebody lacks room, and the kernel tries to take a tray back. */
inline withdraw(tray) {
	shape[tray] = (WITH(9) -> in_doubt : there);
	live = unsent[tray];
	end = SENT;
	number = (lane -> FIRST(tail, end) : end);
	do
	:: atomic { number < end -> live = live | (entry[number] == tray); number++ }
	:: else -> break
	od;
	live = live | (lane && held[tray]);
	shape[tray] = (live -> there : gone)
}

/* One upset in a run keeps the check short. With -DUPSETS=2 it takes minutes. */
active [UPSETS] proctype fate() {
	byte number, end;
	bit live;

	if
	:: kill_sender = 1
	:: kill_receiver = 1
	:: _pid == 2 -> withdraw(0)
	fi
}
