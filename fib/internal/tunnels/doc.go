// Package tunnels owns the datapath's tunnels, one for each pair of a local and a remote VRF: their VT
// labels, their counters, the notes and records that outlive the daemon, and their channel for
// measurement messages.
//
// The table has one read-write lock. Under it, it takes those of packages underlay and lfib.
package tunnels
