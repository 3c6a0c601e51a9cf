package server

import "time"

// Limits on what a client may ask, all well above real use. Those on one JSON
// value or file are in internal/document. docs/gnmi.md lists them all.
const (
	maxMessageBytes = 32 << 20
	maxOperations   = 200_000   // in a Set
	maxPaths        = 2048      // in a Get or a SubscriptionList
	maxGetLeaves    = 1_000_000 // a GetResponse is built in memory
	maxGets         = 4         // answered at once; more wait their turn
	maxSubscribers  = 128
	maxStreams      = 256 // RPCs at once on one connection

	minInterval = 100 * time.Millisecond // of samples and heartbeats
	maxInterval = 365 * 24 * time.Hour
)
