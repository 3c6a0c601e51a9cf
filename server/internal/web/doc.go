// Package web is the status page: its files, and the data that it polls.
//
//	view.Reader → sample → history ─┬→ overview.json  every tunnel's last figures, VRFs' packets, neighbors, links
//	                                ├→ recent.json    a few tunnels' last minute
//	                                └→ tunnel.json    one tunnel's leaves and whole history
//
// History is the only state. The more tunnels there are the less often they are
// sampled, so that neither the work in a second nor the memory grows with them.
// The overview is encoded at most once for a sample, however many are looking.
//
// The files in assets are served as they are. The JSON is between them and this
// package, and is no interface. Who may ask is the server's business.
package web
