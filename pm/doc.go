// Package pm measures loss and delay on VRF-to-VRF tunnels, as querier and responder of
// RFC 6374 with the identifiers of draft-dong-l3vpn-pm-framework.
//
// No count and no time is taken here. The datapath writes them into a message as it leaves and
// notes them as one arrives, so this package may run late without changing a result.
//
//	monitor.go    the clock, the lock and the goroutine
//	querier.go    one tunnel's session: what to ask, and what an answer means
//	marking.go    when to ask for loss, if the tunnel has pairs of labels
//	responder.go  the answer to a query
//	loss.go       counters into losses
//	delay.go      timestamps into delays
//	alarm.go      results into alarms
//	message.go    the wire format
//
// All but the monitor are functions of their arguments.
package pm
