// Package explain says how a packet in a VRF would go, and why.
//
//	explain.go   the longest match, and the verdict
//	nexthops.go  each of its next hops: the labels, tunnel and VT, or the VLAN
//	unused.go    the routes that would have matched as well or better, and what keeps each out
//	hints.go     what else might be wrong, when there is no route; the VRF's drops
//	problems.go  the host problems that are in the packet's way
//	write.go     all that in words
//
// It decides nothing that the daemon has decided: every fact is read from the
// model, mostly by key. What the datapath decides for each packet, such as the
// order of the labels (to_tunnel in fib/bpf/forward.h), is worked out again here,
// and a test compares it with the wire.
package explain
