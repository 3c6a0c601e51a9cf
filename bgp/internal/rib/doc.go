// Package rib holds a speaker's routes: each peer's Adj-RIB-In, the best paths (Loc-RIB),
// and each peer's Adj-RIB-Out. It is given UPDATEs and gives
// UPDATEs back, and has no socket, goroutine or lock; the speaker serialises
// all calls. Walks of a whole table let it admit some in between (yield.go).
//
// There is a [Table] for each family, and for each VRF's CEs,
// made of three things:
//
//   - A destination is a key and the list of its paths, best first.
//   - A path is a label and a reference to an AttrSet.
//   - An [AttrSet] is what the routes of one UPDATE share: peer, next hop and
//     attributes. It is decoded once, and encoded once for each update group.
//
// Destinations and paths number in the millions, so they live in the slabs of
// package dense, refer to each other by index and hold no pointers. Each set
// lists its paths. That is how a lost peer, a changed next hop or an edited route
// target finds the routes it concerns without looking at the others.
//
// A route is never lost to policy. A rejected path stays, marked, and a changed
// one has a set that points to the set as it came, so an edit is applied by
// running policy again. On the way out, policy runs at the moment of sending.
//
// What sets a family apart is in one entry of family.go, and in the rules of its
// table. Whoever follows a table's changes is one of its watchers (watch.go).
//
// Nothing is queued for a peer but the indexes of destinations, each at most
// once. What to say about one is worked out when the peer can take it, so a
// slow peer skips the states that it has missed.
package rib
