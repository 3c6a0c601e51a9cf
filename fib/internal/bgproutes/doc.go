// Package bgproutes owns the routes that BGP gives, and the kernel's nexthop objects and ECMP groups for
// them. Routes wait in a set of pending prefixes, and are written in batches.
//
// Each level names the next by ID: a route its next hop, a next hop its tunnel and endpoint, or its
// attachment. So a VT that comes or goes, or a peer that fails, needs no route to be written.
//
// One lock guards the pending routes, so that Set never waits for the kernel. Another is held while
// the kernel is written; under it are taken the first, and those of packages tunnels, attachments and
// underlay. The package has no goroutine: its owner calls Flush and Revise when they are due.
package bgproutes
