// Package bgp is a BGP speaker for a PE or a route reflector. Outside VRFs it
// carries VPN and VT routes, and inside them it speaks to customers' routers.
//
// One lock guards all of a [Speaker]: its sessions, its RIB, and the services
// in l3vpn and vt that build on it. Whatever happens is an event, handled to
// its end under that lock, so callbacks come one at a time and in causal order.
//
//	config.go    what the speaker should be
//	speaker.go   converging on that, by instance.go for each VRF
//	listen.go    whom to hear
//	neighbor.go  when to connect
//	fsm.go       what each message and timeout means (RFC 4271 section 8)
//	treatment.go policies and limits, which change without a reset
//	helper.go    keeping routes over a neighbor's restart, and restart.go over ours
//	border.go    the session over a link to another AS's border PE
//	session.go   the two goroutines that move a connection's bytes
//	state.go     what the speaker tells of itself, and inspect.go of its routes
//
// Nothing waits for a peer while the lock is held. A session's writer asks the
// RIB for UPDATEs only when it has written the last ones, so a slow peer holds
// up no other.
package bgp
