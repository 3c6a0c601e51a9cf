// Package pm measures loss and delay on VRF-to-VRF tunnels, as querier and responder of
// RFC 6374 with the identifiers of draft-dong-l3vpn-pm-framework.
//
// No count and no time is taken here. The datapath writes them into a message as it leaves and
// notes them as one arrives, so this package may run late without changing a result.
//
//	monitor.go       the tunnels, under one lock
//	schedule.go      the goroutine that sends their queries
//	querier.go       one tunnel's session: what to ask, and what an answer means
//	marking.go       when to ask for loss, if the tunnel has pairs of labels
//	responder.go     the answer to a query
//	ledger.go        counters into the totals of one direction
//	books.go         which end keeps a ledger, and how it outlasts labels and reboots
//	store.go         and how it outlasts the daemon
//	delay.go         timestamps into delays
//	availability.go  results into time in and out of service
//	alarm.go         results into alarms
//	message.go       the wire format, and encoding.go that of the books
//
// All but the monitor are functions of their arguments.
package pm
