// Package metrics shows the daemon's state to Prometheus.
//
// It counts nothing itself. Each metric is declared as leaves of the model, and a
// scrape reads them as a gNMI Get would, so the two always agree:
//
//	tables (tunnels.go, routing.go, host.go) → a view.Query per list → a reading → families → expfmt
//
// An absent leaf is an absent series, and the model's units say how to reach the
// base unit. Lists with an entry per route or per label are left out.
//
// The families are built directly and not through a prometheus.Collector. A list's
// keys are unique already, so hashing, checking and sorting every series would be
// wasted, and an entry's series can share its labels. Nor does promhttp serve them: it
// needs all families at once, and spends a third of a scrape on compression.
package metrics
