// Package bgp is a BGP speaker for a PE or a route reflector. Outside VRFs it
// carries VPN and VT routes, and inside them it speaks to CEs.
//
// One lock guards all of a [Speaker]: its sessions, its RIB, and the services
// in l3vpn and vt that build on it. So callbacks come one at a time and in causal
// order. Edits, timers and changes of a session's state are events, and each is
// handled to its end before the next begins. An event that walks a whole table
// lets go of the lock now and then, but only three things happen meanwhile:
// established sessions receive UPDATEs, they send UPDATEs, and state is read.
//
//	config.go     what the speaker should be
//	speaker.go    converging on that, by instance.go for each VRF
//	listen.go     the listeners, and whose connections they accept
//	neighbor.go   when to connect
//	fsm.go        what each message and timeout means (RFC 4271 section 8)
//	policy.go     policies and limits, which change without a reset
//	helper.go     keeping routes over a neighbor's restart, and restart.go over ours
//	border.go     the session over a link to another AS's border PE
//	detach.go     telling a CE before an edit cuts it off
//	session.go    the two goroutines that join a connection to the RIB
//	connection.go the two that move its bytes, and its timers
//	record.go     what BMP is told of a session
//	lock.go       events, and yielding
//	resolve.go    asking the underlay about next hops
//	state.go      what the speaker tells of itself, and inspect.go of its routes
//
// The speaker waits for no peer, disk or underlay while the lock is held, and
// KEEPALIVEs and hold timers do not need it. A session asks the RIB for UPDATEs
// only when it has written the last ones, so a slow peer delays no other.
package bgp
