// Package rig is what the tests against other people's routers share: a lab
// that belongs to one test, PEs with one customer each, and FRR.
//
// Any error ends the test, and a failed test prints the log of every program
// that it started. Waits are on conditions, never for a time.
package rig
