package router

import (
	"net/netip"

	"vtpe/fib"
	"vtpe/gen"
	"vtpe/internal/router/intent"
)

// HostInspector finds the host problems that a configuration would have, without a router.
type HostInspector struct{ config *intent.Intent }

// Check is the function of that name, and keeps the configuration for Inspect.
func (h *HostInspector) Check(root *gen.Root) (err error) {
	h.config, err = intent.Read(root)
	return err
}

// Warnings lists what the configuration may not mean, each with its path.
func (h *HostInspector) Warnings() []string { return h.config.Warnings }

// Inspect changes nothing. Only BGP could name the other PEs, so the internal neighbors and the
// ends of LSPs stand in for them.
func (h *HostInspector) Inspect() ([]fib.Problem, error) {
	var pes []netip.Addr
	for _, n := range h.config.BGP.Neighbors {
		if n.Enabled && n.PeerAS == h.config.BGP.AS {
			pes = append(pes, n.Address)
		}
	}
	for pe := range h.config.FIB.LSPs {
		pes = append(pes, pe)
	}
	return fib.InspectHost(h.config.FIB, pes)
}
