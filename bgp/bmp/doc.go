// Package bmp speaks the BGP Monitoring Protocol (RFC 7854, RFC 8671 and RFC
// 9069) with the label message of draft-gu-grow-bmp-vpn-te, from both ends.
//
// An [Exporter] reports a router to its stations. Nothing is queued for a
// station but the keys of what has changed, each at most once, and a key that
// comes and goes before the station has heard of it leaves no trace. The
// messages are worked out when the connection can take them, so a slow station
// skips the states that it has missed and delays nobody. A station that is
// not connected costs nothing: it gets everything afresh when it is back.
//
// A [Collector] keeps the labels that routers report, for as long as their
// sessions last. It counts other messages without decoding them.
//
//	message.go    framing, and the messages about a session
//	peer.go       the messages about a BGP peer or a Loc-RIB
//	label.go      the label message
//	exporter.go   converging on the configured stations
//	station.go    one station's connection
//	feed.go       what that connection has yet to be sent, and in which order
//	monitor.go    the peers and Loc-RIBs that it hears of
//	table.go      their routes, and the labels, as messages
//	sync.go       which keys of one table are dirty
//	collector.go  listening, and who may connect
//	router.go     one router's session and labels
package bmp
