// Package examples holds files to start from: a PE's configuration (pe.yaml), a
// scrape configuration and alert rules (prometheus), a dashboard (grafana), a
// gnmic collector (gnmic.yaml) and an orchestrator in Go.
package examples
