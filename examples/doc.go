// Package examples holds files to start from: a PE's configuration (pe.yaml), a
// gnmic collector (gnmic.yaml) and an orchestrator in Go.
package examples
