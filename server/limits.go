package server

import "time"

// Limits on what a client may ask, all well above real use. Those on one JSON
// value or file are in internal/document. docs/limits.md lists them all.
const (
	maxMessageBytes = 32 << 20
	maxHeaderBytes  = 16 << 10  // of an RPC or an HTTP request
	maxOperations   = 50_000    // in a Set
	maxPaths        = 2048      // in a Get or a SubscriptionList, and wildcard deletes in a Set
	maxGetLeaves    = 1_000_000 // a GetResponse is built in memory
	maxGets         = 4         // answered at once; more wait their turn
	maxSubscribers  = 128
	maxTracked      = 2_000_000 // entries that all subscriptions together compare; about 400 bytes each
	maxStreams      = 256       // RPCs at once on one connection

	minInterval = 100 * time.Millisecond // of samples and heartbeats
	maxInterval = 365 * 24 * time.Hour
)

// Limits on the HTTP listener, which docs/limits.md lists.
const (
	maxHTTPConnections = 256 // more wait to be accepted
	httpReadTimeout    = 10 * time.Second
	httpWriteTimeout   = time.Minute
	httpIdleTimeout    = 2 * time.Minute // longer than Prometheus waits between scrapes by default
)
