// Package server is vtpe's gNMI target: the one way in for configuration, and
// the one way out for state.
//
// Configuration is an immutable tree (internal/tree) that follows the YANG
// schema (internal/schema). A Set or a file edits a copy, which the datastore
// (internal/store) checks, hands to the [Backend], stores and publishes.
//
// State is not kept here. A read walks the published tree and asks each
// [Source] for the rest, one list entry at a time:
//
//	request → selection → pass over tree and sources → records → Get's JSON, or Notifications
//
// The HTTP listener serves the status page (internal/web) and the metrics
// (internal/metrics), which read by that same pass (internal/view), behind
// gNMI's login (internal/auth).
//
// Each subscriber reads for itself, in its own goroutine, when it is ready to
// send. No queue grows behind a slow one: it has a bounded set of dirty
// entries, and gets their latest values.
package server
