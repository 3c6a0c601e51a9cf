// Package view is how the status page and the metrics read the daemon: chosen
// leaves of one list at a time, by their gNMI paths.
//
// The server answers a [Query] by the same pass over the running configuration
// and the sources that answers a Get, so all three always agree, and secrets
// are hidden alike.
package view
