package metrics

import "vtpe/internal/model"

func transport() list {
	return newList(model.Transport, nil,
		counter("dropped_packets_total", "Packets that this PE's datapath dropped.",
			leavesOf(model.Transport, model.TransportDrops)...).by("reason"),
	)
}

func peers() list {
	return newList(model.Peer, []string{"remote_pe"},
		gauge("peer_reachable", "Whether the host has a usable path to another PE.",
			leaf(model.PeerReachable)),
		gauge("peer_mtu_bytes", "The longest customer packet that all tunnels to the PE take.",
			leaf(model.PeerMTU)),
	)
}

func resources() list {
	return newList(model.Resource, []string{"resource"},
		gauge("resource_used_entries", "What is taken of the labels, or of one of the datapath's tables.",
			leaf(model.ResourceUsed)),
		gauge("resource_capacity_entries", "What there is room for.",
			leaf(model.ResourceCapacity)),
		gauge("resource_exhausted", "Whether something has found no room.",
			leaf(model.ResourceExhausted)),
	)
}

// The interfaces' counters are the kernel's, which the host's own exporter has.
func interfaces() list {
	return newList(model.Interface, []string{"interface"},
		gauge("interface_enabled", "Whether the interface is configured to be up.",
			leaf(model.InterfaceEnabled)),
		gauge("interface_up", "Whether the interface exists and works.",
			equals(model.InterfaceOperStatus, "UP")),
	)
}

func problems() list {
	return newList(model.Problem, []string{"kind", "subject"},
		gauge("host_problem_cuts_off", "For each host problem, 1 if it cuts traffic off, and 0 if it may.",
			leaf(model.ProblemCutsOff)),
	)
}

func subinterfaces() list {
	return newList(model.Subinterface, []string{"interface", "subinterface"},
		gauge("subinterface_enabled", "Whether the subinterface is configured to pass packets.",
			leaf(model.SubinterfaceEnabled)),
		gauge("subinterface_up", "Whether the subinterface exists and works.",
			equals(model.SubinterfaceOperStatus, "UP")),
	)
}
