/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/*
 * Channels: blocks change process with no system call. The rules for arguments
 * are those of <mempool/ioctl.h>.
 */
#ifndef _UAPI_MEMPOOL_CHANNEL_H
#define _UAPI_MEMPOOL_CHANNEL_H

#include <mempool/ioctl.h>

/**
 * DOC: The protocol
 *
 * A client joins a channel as a member, which either sends or receives. Each
 * pair of a sender and a receiver is a lane. A message is a slot in one of the
 * sender's trays, which are ranges of the pool. It is a loan: the sender uses
 * the slot again once it neither waits for a receiver nor is held by one.
 *
 * The members share three kinds of area. Each has one writer:
 *
 * - &struct mempool_board, one for each member, written by the kernel
 * - &struct mempool_ring, one for each sender, written by that sender
 * - &struct mempool_marks, one for each lane, written by its receiver
 *
 * Only a board can be trusted. Read anything else once, and check it. Below,
 * "release" and "acquire" are C11's, and "fence" is a full barrier.
 *
 * A sender numbers its messages from 0. In a lane, those from "first" up to the
 * sender's head wait. First is the lane's tail, brought into the range from head
 * less depth to head; in a %MEMPOOL_CHANNEL_LATEST lane it is at least the floor
 * too. Once a sender's status has %MEMPOOL_STATUS_CLOSED, its head and floor are
 * those on its board.
 *
 * Before each step below, a member compares %MEMPOOL_STATUS_VERSION in its own
 * status with what it read before its last MEMPOOL_IOC_CHANNEL_LANES, and lists
 * its lanes again if they differ.
 *
 * To allocate, set the slot's bit in the ring's unsent, fence, and read the
 * tray's shape. While that has %MEMPOOL_SHAPE_IN_DOUBT, NOTIFY with no flags and
 * read it again. If it is then 0, the kernel has taken the tray back.
 *
 * To send, see that fewer than depth messages wait in each lane that is neither
 * LATEST nor closed. Write the entry's tag, and release its word: that delivers
 * the message to every lane at once. Clear the unsent bit (release), advance the
 * head (release), fence, and read the status. On %MEMPOOL_TELL_SEND, NOTIFY; on
 * %MEMPOOL_TELL_FREE too, if a lane is LATEST. A sender that goes on holding the
 * message leaves its unsent bit set until it frees it.
 *
 * To receive, acquire the word of the lane's first entry, and see that its lap
 * is that of this number. Read the tag, set the slot's bit in held, advance the
 * tail (release), and fence. Then read the sender's status, the tray's shape as
 * a sender does, and its head and floor, in this order. The message is now held,
 * unless slot or length do not fit the shape, or its number is at or past a
 * closed sender's head, or in a LATEST lane below the floor or more than depth
 * below the head. Free such a message, and count it as dropped. On
 * %MEMPOOL_TELL_RECEIVE, NOTIFY.
 *
 * To free, clear the slot's bit in held or unsent (release), fence, and read the
 * sender's status. On %MEMPOOL_TELL_FREE, NOTIFY.
 *
 * To use a slot again, acquire each lane's tail and see that the message lies
 * before first, then acquire each lane's held and see that the bit is clear. A
 * sender that lacks memory may raise its floor, and then fences before this.
 *
 * The kernel takes part as a peer would. Before it sleeps on a member's behalf
 * it sets a TELL flag, fences and looks again. Before it takes a tray back it
 * sets %MEMPOOL_SHAPE_IN_DOUBT, fences, and reads unsent, head, tails and held,
 * in this order.
 */

/* Members of one channel, and members that one client may be. */
#define MEMPOOL_MAX_SENDERS 256
#define MEMPOOL_MAX_RECEIVERS 256
#define MEMPOOL_MAX_MEMBERSHIPS 4096
/* Members of one channel, with those that have closed and still have loans. */
#define MEMPOOL_MAX_MEMBERS 1024
#define MEMPOOL_MAX_GUESTS 512
#define MEMPOOL_MAX_DEPTH 4096
#define MEMPOOL_DEFAULT_DEPTH 256
#define MEMPOOL_MAX_TRAYS 2000
#define MEMPOOL_TRAY_SLOTS 64
#define MEMPOOL_RING_ENTRIES (2 * MEMPOOL_MAX_DEPTH)

/**
 * enum mempool_channel_flags - how to join a channel
 * @MEMPOOL_CHANNEL_SEND: as a sender
 * @MEMPOOL_CHANNEL_RECEIVE: as a receiver
 * @MEMPOOL_CHANNEL_LATEST: for a receiver: never hold a sender up; drop the
 *	oldest waiting message instead
 * @MEMPOOL_CHANNEL_CREATE: make the channel, and fail if the name exists
 * @MEMPOOL_CHANNEL_INVITE_SENDERS: with CREATE: only the maker and the clients
 *	that it invites may send
 * @MEMPOOL_CHANNEL_INVITE_RECEIVERS: the same for receiving
 * @MEMPOOL_CHANNEL_CLOSED: only in answers: the member sends or receives no
 *	more, but some of its messages still wait or are held
 */
enum mempool_channel_flags {
	MEMPOOL_CHANNEL_SEND = 1 << 0,
	MEMPOOL_CHANNEL_RECEIVE = 1 << 1,
	MEMPOOL_CHANNEL_LATEST = 1 << 2,
	MEMPOOL_CHANNEL_CREATE = 1 << 3,
	MEMPOOL_CHANNEL_INVITE_SENDERS = 1 << 4,
	MEMPOOL_CHANNEL_INVITE_RECEIVERS = 1 << 5,
	MEMPOOL_CHANNEL_CLOSED = 1 << 6,
};

/**
 * struct mempool_ioc_join - MEMPOOL_IOC_CHANNEL_JOIN
 * @argsz: size of this structure
 * @flags: &enum mempool_channel_flags
 * @member: out: the new member's id, never reused
 * @number: out: names its areas among those of its channel
 * @depth: for a receiver, the messages of one sender that may wait; 0 for
 *	%MEMPOOL_DEFAULT_DEPTH. Ignored for a sender.
 * @mode: with %MEMPOOL_CHANNEL_CREATE: permission bits, where reading is
 *	receiving and writing is sending; 0 for 0666. The owner is the caller,
 *	and the group is the pool's.
 * @reserved: must be zero
 * @name: the channel, which is made if there is none
 */
struct mempool_ioc_join {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 member;
	__u32 number;
	__u32 depth;
	__u32 mode;
	__u32 reserved;
	char name[MEMPOOL_NAME_SIZE];
};

/* For LEAVE: only close, and keep what the member holds until a second LEAVE. */
#define MEMPOOL_LEAVE_LINGER (1 << 0)

/**
 * struct mempool_ioc_member - an argument for one of the caller's members
 * @argsz: size of this structure
 * @flags: as below, or zero
 * @member: its id
 * @value: as below, or zero
 *
 * MEMPOOL_IOC_CHANNEL_LEAVE ends the member, and lets go of what it holds. It
 * takes %MEMPOOL_LEAVE_LINGER.
 *
 * MEMPOOL_IOC_CHANNEL_FD returns a descriptor, to poll the member and to map its
 * areas. That keeps the client alive. Its only ioctl is MEMPOOL_IOC_IS_MEMBER,
 * which succeeds if it stands for @member.
 *
 * MEMPOOL_IOC_CHANNEL_NOTIFY answers the TELL flags in @flags, for the sender
 * whose number is @value: the member itself or one of its peers.
 *
 * MEMPOOL_IOC_CHANNEL_INVITE lets the client whose id is @value join, in the roles
 * in @flags, %MEMPOOL_CHANNEL_SEND and %MEMPOOL_CHANNEL_RECEIVE. The caller must
 * have made the channel. An invitation replaces the last one, and does not end
 * a member that has joined.
 */
struct mempool_ioc_member {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 member;
	__aligned_u64 value;
};

/**
 * struct mempool_lane - a lane, from one of its two members
 * @member: the peer's id
 * @client: the peer's client
 * @start: the number of the first message for this lane
 * @number: names the peer's areas, and the lane's
 * @depth: the receiver's
 * @flags: the peer's &enum mempool_channel_flags
 * @reserved: zero
 */
struct mempool_lane {
	__aligned_u64 member;
	__aligned_u64 client;
	__aligned_u64 start;
	__u32 number;
	__u32 depth;
	__u32 flags;
	__u32 reserved;
};

/**
 * struct mempool_ioc_lanes - MEMPOOL_IOC_CHANNEL_LANES: a member's lanes
 * @argsz: size of this structure
 * @flags: must be zero
 * @member: one of the caller's
 * @after: list the lanes whose peers have higher ids than this, lowest first
 * @entries: address of an array of &struct mempool_lane
 * @entry_size: size of one of them
 * @count: in: room in the array; out: entries written. Fewer than 32 and than
 *	the room means that there are no more.
 */
struct mempool_ioc_lanes {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 member;
	__aligned_u64 after;
	__aligned_u64 entries;
	__u32 entry_size;
	__u32 count;
};

#define MEMPOOL_LANES_AT_ONCE 32

/* First drop what closed senders have left waiting for LATEST receivers. */
#define MEMPOOL_TRAY_DROP_LATEST (1 << 0)

/**
 * struct mempool_ioc_tray - MEMPOOL_IOC_CHANNEL_TRAY: more memory for a sender
 * @argsz: size of this structure
 * @flags: 0 or %MEMPOOL_TRAY_DROP_LATEST
 * @member: one of the caller's senders
 * @slot_size: a multiple of %MEMPOOL_MIN_ALIGN
 * @offset: out: where the tray starts, a multiple of %MEMPOOL_RUN_ALIGN
 * @ticket: out, when memory is lacking: for %MEMPOOL_WAIT_MEMORY, or 0 if no
 *	wait could help
 * @slots: in: the least number, from 1 to %MEMPOOL_TRAY_SLOTS; out: the number
 * @index: out: in &mempool_board.trays. It may be that of a tray taken back.
 *
 * Fails with EAGAIN if the pool, or the sender's table of trays, has no room now.
 */
struct mempool_ioc_tray {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 member;
	__aligned_u64 slot_size;
	__aligned_u64 offset;
	__aligned_u64 ticket;
	__u32 slots;
	__u32 index;
};

/**
 * enum mempool_wait_for - what ends a wait
 * @MEMPOOL_WAIT_READY: a sender has room, or a receiver a message. A receiver
 *	with no message whose last sender has closed gets EPIPE instead, once.
 * @MEMPOOL_WAIT_PEERS: a member has at least value peers that are not closed;
 *	returns their number
 * @MEMPOOL_WAIT_MEMORY: something was freed since value was a tray's ticket
 */
enum mempool_wait_for {
	MEMPOOL_WAIT_READY = 0,
	MEMPOOL_WAIT_PEERS = 1,
	MEMPOOL_WAIT_MEMORY = 2,
};

/**
 * struct mempool_ioc_wait - MEMPOOL_IOC_CHANNEL_WAIT
 * @argsz: size of this structure
 * @flags: must be zero
 * @member: one of the caller's
 * @timeout_ns: how long; with 0 the error is EAGAIN
 * @value: see @what
 * @what: &enum mempool_wait_for
 * @reserved: must be zero
 */
struct mempool_ioc_wait {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 member;
	__s64 timeout_ns;
	__aligned_u64 value;
	__u32 what;
	__u32 reserved;
};

/* Describe the channel, or the member, with the next higher id. */
#define MEMPOOL_CHANNEL_NEXT (1 << 0)

/**
 * struct mempool_channel_info - MEMPOOL_IOC_CHANNEL: a channel's figures
 * @argsz: size of this structure
 * @flags: 0 or %MEMPOOL_CHANNEL_NEXT
 * @channel: in and out: its id, never reused
 * @waiting: messages that wait, counted once for each receiver
 * @sent: messages sent so far
 * @dropped: messages dropped so far, counted once for each receiver
 * @senders: senders that are not closed
 * @receivers: receivers that are not closed
 * @channel_flags: the two INVITE flags of &enum mempool_channel_flags
 * @mode: permission bits
 * @uid: owner
 * @reserved: must be zero
 * @name: out: its name. Once all its members are closed, another may have it.
 */
struct mempool_channel_info {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 channel;
	__aligned_u64 waiting;
	__aligned_u64 sent;
	__aligned_u64 dropped;
	__u32 senders;
	__u32 receivers;
	__u32 channel_flags;
	__u32 mode;
	__u32 uid;
	__u32 reserved;
	char name[MEMPOOL_NAME_SIZE];
};

/**
 * struct mempool_member_info - MEMPOOL_IOC_MEMBER: a member's figures
 * @argsz: size of this structure
 * @flags: 0 or %MEMPOOL_CHANNEL_NEXT
 * @member: in and out: its id
 * @channel: in, with %MEMPOOL_CHANNEL_NEXT: whose members to step through; out:
 *	its channel
 * @client: the client that joined, which may have ended
 * @waiting: for a receiver, the messages that wait for it; for a sender, those
 *	of its own that wait for its slowest receiver
 * @messages: sent by it, or received
 * @dropped: a receiver's messages that were dropped
 * @member_flags: &enum mempool_channel_flags: SEND, RECEIVE, LATEST and CLOSED
 * @depth: a receiver's
 */
struct mempool_member_info {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 member;
	__aligned_u64 channel;
	__aligned_u64 client;
	__aligned_u64 waiting;
	__aligned_u64 messages;
	__aligned_u64 dropped;
	__u32 member_flags;
	__u32 depth;
};

/**
 * enum mempool_area - what a member's descriptor maps, whole and shared
 * @MEMPOOL_AREA_BOARD: its own, or a receiver that of a peer
 * @MEMPOOL_AREA_RING: a sender its own, or a receiver that of a peer
 * @MEMPOOL_AREA_MARKS: those of its lane to a peer
 *
 * Only an area's writer can map it writable. A forked child inherits none.
 */
enum mempool_area {
	MEMPOOL_AREA_BOARD = 0,
	MEMPOOL_AREA_RING = 1,
	MEMPOOL_AREA_MARKS = 2,
};

#define MEMPOOL_AREA_SHIFT 18
#define MEMPOOL_AREA_OFFSET(number, area) \
	(((__u64)(number) << 2 | (area)) << MEMPOOL_AREA_SHIFT)

/**
 * enum mempool_status - the low bits of &mempool_board.status; on a sender's only
 * @MEMPOOL_TELL_SEND: somebody waits for it to send
 * @MEMPOOL_TELL_RECEIVE: it waits for a receiver to take a message
 * @MEMPOOL_TELL_FREE: somebody waits for one of its slots to be freed
 * @MEMPOOL_STATUS_CLOSED: it sends no more
 */
enum mempool_status {
	MEMPOOL_TELL_SEND = 1 << 0,
	MEMPOOL_TELL_RECEIVE = 1 << 1,
	MEMPOOL_TELL_FREE = 1 << 2,
	MEMPOOL_STATUS_CLOSED = 1 << 3,
};

/* The other bits count changes to the member's lanes. */
#define MEMPOOL_STATUS_VERSION (~0xffULL)

/**
 * struct mempool_window - which of a sender's messages can still wait
 * @head: the number of the next one
 * @floor: those before this one are dropped from LATEST lanes
 */
struct mempool_window {
	__aligned_u64 head;
	__aligned_u64 floor;
};

#define MEMPOOL_SHAPE(slot_size, slots) ((__u64)(slot_size) << 8 | (slots))
#define MEMPOOL_SHAPE_SLOT_SIZE(shape) ((shape) >> 8)
#define MEMPOOL_SHAPE_SLOTS(shape) ((shape) % 128)
#define MEMPOOL_SHAPE_IN_DOUBT 128

/**
 * struct mempool_tray - equal slots, side by side
 * @offset: where the first starts
 * @shape: MEMPOOL_SHAPE(), or 0 if there is no such tray; acquire it first
 */
struct mempool_tray {
	__aligned_u64 offset;
	__aligned_u64 shape;
};

/**
 * struct mempool_board - what the kernel says of a member
 * @status: &enum mempool_status and %MEMPOOL_STATUS_VERSION
 * @last: a closed sender's window
 * @reserved: zero
 * @trays: a sender's. A receiver's board ends before these.
 */
struct mempool_board {
	__aligned_u64 status;
	struct mempool_window last;
	__aligned_u64 reserved[13];
	struct mempool_tray trays[MEMPOOL_MAX_TRAYS];
};

/* Message N has entry N modulo %MEMPOOL_RING_ENTRIES, and this lap. */
#define MEMPOOL_LAP(number) (((number) / MEMPOOL_RING_ENTRIES + 1) % 64)

#define MEMPOOL_WORD(tray, slot, length) \
	((__u64)(length) << 23 | (__u64)(tray) << 12 | (slot) << 6)
#define MEMPOOL_WORD_LAP(word) ((word) % 64)
#define MEMPOOL_WORD_SLOT(word) (((word) >> 6) % 64)
#define MEMPOOL_WORD_TRAY(word) (((word) >> 12) % 2048)
#define MEMPOOL_WORD_LENGTH(word) ((word) >> 23)

/**
 * struct mempool_entry - a message
 * @word: MEMPOOL_WORD() plus MEMPOOL_LAP()
 * @tag: the sender's tag
 */
struct mempool_entry {
	__aligned_u64 word;
	__aligned_u64 tag;
};

/**
 * struct mempool_ring - what a sender says
 * @window: its head and floor
 * @allocs: slots that it has allocated so far, for statistics
 * @reserved: zero
 * @unsent: by tray, a bit for each slot that is allocated and not yet sent
 * @entries: its last messages
 */
struct mempool_ring {
	struct mempool_window window;
	__aligned_u64 allocs;
	__aligned_u64 reserved[45];
	__aligned_u64 unsent[MEMPOOL_MAX_TRAYS];
	struct mempool_entry entries[MEMPOOL_RING_ENTRIES];
};

/**
 * struct mempool_marks - what a receiver says of one sender's messages
 * @tail: the number of the next one that it will look at
 * @dropped: how many of those before it were dropped, for statistics
 * @held: by tray, a bit for each slot that it has received and not freed
 */
struct mempool_marks {
	__aligned_u64 tail;
	__aligned_u64 dropped;
	__aligned_u64 held[MEMPOOL_MAX_TRAYS];
};

#define MEMPOOL_IOC_CHANNEL_JOIN _IO(MEMPOOL_IOC_TYPE, 0xa0)
#define MEMPOOL_IOC_CHANNEL_LEAVE _IO(MEMPOOL_IOC_TYPE, 0xa1)
#define MEMPOOL_IOC_CHANNEL_FD _IO(MEMPOOL_IOC_TYPE, 0xa2)
#define MEMPOOL_IOC_CHANNEL_LANES _IO(MEMPOOL_IOC_TYPE, 0xa3)
#define MEMPOOL_IOC_CHANNEL_TRAY _IO(MEMPOOL_IOC_TYPE, 0xa4)
#define MEMPOOL_IOC_CHANNEL_NOTIFY _IO(MEMPOOL_IOC_TYPE, 0xa5)
#define MEMPOOL_IOC_CHANNEL_WAIT _IO(MEMPOOL_IOC_TYPE, 0xa6)
#define MEMPOOL_IOC_CHANNEL_INVITE _IO(MEMPOOL_IOC_TYPE, 0xa7)
#define MEMPOOL_IOC_CHANNEL _IO(MEMPOOL_IOC_TYPE, 0xa8)
#define MEMPOOL_IOC_MEMBER _IO(MEMPOOL_IOC_TYPE, 0xa9)
#define MEMPOOL_IOC_IS_MEMBER _IO(MEMPOOL_IOC_TYPE, 0xaa)

#endif /* _UAPI_MEMPOOL_CHANNEL_H */
