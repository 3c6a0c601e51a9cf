// Package fib forwards customers' packets. It owns all that vtpe puts into the kernel, and
// knows nothing of BGP.
//
// Routes live in the kernel's own tables, one per VRF. The eBPF programs in bpf/ do what the
// kernel cannot: choose the VRF, push and pop labels and GRE, count, and take timestamps.
//
// Four kinds of state reach the kernel, each at its own pace:
//
//   - The configuration, with the state of the links that it names, is turned into a plan: a list
//     of kernel objects (plan.go). The kernel is brought to the plan by difference (converge.go),
//     so applying, undoing and following a link are one operation.
//   - Labels and tunnels are single stores into memory shared with the programs (labels.go,
//     tunnels.go). They take effect before the call returns, so a label works before it is advertised.
//   - The way to each peer follows the host's main table (endpoints.go, underlay.go).
//   - BGP's routes wait in a set of pending prefixes and are written in batches (bgproutes.go).
//
// Each level names the next by number: a route its next hop, a next hop its tunnel and endpoint.
// So a VT that comes or goes, or a peer that fails, needs no route to be written.
// Programs are attached as tc filters, which need no file descriptor to stay: forwarding
// outlives the daemon, until [Cleanup]. The next daemon takes over the maps, and builds its own
// state beside what it finds (legacy.go). What others remove is put back (repair.go).
package fib

//go:generate go tool bpf2go -target bpfel -type address -type vlan -type count -type path -type way -type arrival -type departure -type departure_bits -type drop -type label_bits -type note_kind -type tunnel_bits -type encapsulation datapath bpf/datapath.c -- -Wall -Werror -fno-strict-aliasing -mcpu=v3 -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
