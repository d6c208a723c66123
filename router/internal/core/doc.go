// Package core takes a client's commands to the nodes that serve their slots. It
// keeps the routes, keeps each client's commands on a slot in order, follows
// redirects, and sends a command again only if it provably did not run.
//
// A command takes one of three paths:
//
//   - The fast path (fast.go) handles only successful replies, and allocates nothing.
//   - The slow path (call.go, queue.go) handles everything else that concerns one slot.
//   - A Job (job.go) is sequential code for a command of several steps.
//
// The packages beside this one are built on Job. They reach the nodes in these ways only:
//
//	Job.Send, Job.SendAtomic   requests to a slot, in order and redirected
//	Job.Follow                 a function on a private connection to a slot's owner
//	Job.Exchange               requests to one node, once
//	Router.Listen              a node's pushes, and word of their loss
//
// Job.Retry repeats any of them until the deadline. Package outcome has the ways
// in which they fail.
//
// A Router and all that it hands out belong to one event loop.
package core
