package metrics

func transport() list {
	return newList("/transport", nil,
		counter("dropped_packets_total", "Packets that this PE's datapath dropped.", leavesOf("/transport", "state/drops")...).by("reason"),
	)
}

func peers() list {
	return newList("/transport/peers/peer", []string{"remote_pe"},
		gauge("peer_reachable", "Whether the host has a usable path to another PE.", leaf("state/reachable")),
		gauge("peer_mtu_bytes", "The longest customer packet that all tunnels to the PE take.", leaf("state/mtu")),
	)
}

func resources() list {
	return newList("/transport/resources/resource", []string{"resource"},
		gauge("resource_used_entries", "What is taken of the labels, or of one of the datapath's tables.", leaf("state/used")),
		gauge("resource_capacity_entries", "What there is room for.", leaf("state/capacity")),
		gauge("resource_exhausted", "Whether something has found no room.", leaf("state/exhausted")),
	)
}

// The interfaces' counters are the kernel's, which the host's own exporter has.
func interfaces() list {
	return newList("/interfaces/interface", []string{"interface"},
		gauge("interface_enabled", "Whether the interface is configured to be up.", leaf("state/enabled")),
		gauge("interface_up", "Whether the interface exists and works.", equals("state/oper-status", "UP")),
	)
}
