// Package lab builds a provider's network out of network namespaces, for the
// demo, the end-to-end tests and the benchmarks.
//
//	site ── node ──┐
//	              core ── node ── site
//	site ── node ──┘
//
// The core is a plain IP router. Node n has the loopback address 192.0.2.n and
// may run a real daemon. A site is a customer's host behind a node. A node's
// link to the core is a veth pair or a [Wire], which passes through this
// process so that it can delay, drop and record frames. The wire keeps its own
// counts and knows nothing of the daemons, so their reports can be
// checked against it.
//
// In the core's place, two nodes may be adjacent, for native MPLS, or have a
// [Fabric] of equal-cost links between them.
//
// Everything is set up by system calls, with no outside command, and nothing
// has a name on the host: namespaces and the file system under the state
// directories live as long as our descriptors for them, and child processes
// die with us. Even SIGKILL leaves nothing behind.
package lab
