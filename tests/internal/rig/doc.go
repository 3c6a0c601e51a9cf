// Package rig is what the end-to-end tests and the benchmarks share: a lab that
// belongs to one test, daemons and their commands, waits for state, PEs with one
// customer each, and tshark's reading of frames.
//
// Any error ends the test, and a failed test prints the log of every program
// that it started. Waits are on conditions, never for a time.
package rig
