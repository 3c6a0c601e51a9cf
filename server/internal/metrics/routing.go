package metrics

import "vtpe/server/internal/view"

// An instance has one BGP protocol, so that protocol's two keys make no labels.
func neighbors() list {
	return newList(view.Neighbors, []string{"vrf", "", "", "neighbor"},
		gauge("bgp_neighbor_info", "Always 1, for each BGP neighbor.", info("peer_as", "state/peer-as")),
		gauge("bgp_neighbor_enabled", "Whether the neighbor is configured to have a session.", leaf("state/enabled")),
		gauge("bgp_neighbor_up", "Whether the session is established.", leaf("state/established")),
		counter("bgp_neighbor_established_total", "Times that the session has become established.", leaf("state/established-transitions")),
		gauge("bgp_neighbor_last_established_timestamp_seconds", "When the session last became established.", leaf("state/last-established")),
		counter("bgp_neighbor_updates_total", "UPDATE messages.",
			leaf("state/messages/sent/UPDATE").as("sent"), leaf("state/messages/received/UPDATE").as("received")).by("direction"),
		counter("bgp_neighbor_notifications_total", "NOTIFICATION messages.",
			leaf("state/messages/sent/NOTIFICATION").as("sent"), leaf("state/messages/received/NOTIFICATION").as("received")).by("direction"),
		gauge("bgp_neighbor_restarting", "Whether a graceful restart of this PE (local) or of the neighbor (peer) is under way.",
			leaf("graceful-restart/state/local-restarting").as("local"), leaf("graceful-restart/state/peer-restarting").as("peer")).by("side"),
	)
}

func families() list {
	return newList(view.Families, []string{"vrf", "", "", "neighbor", "afi_safi"},
		gauge("bgp_family_active", "Whether both ends of the established session offered the address family.", leaf("state/active")),
		gauge("bgp_family_received_routes", "Routes from the neighbor, accepted or not.", leaf("state/prefixes/received-pre-policy")),
		gauge("bgp_family_accepted_routes", "Routes from the neighbor that import policy accepts.", leaf("state/prefixes/received")),
		gauge("bgp_family_stale_routes", "Routes of an earlier session that are being kept.", leaf("state/prefixes/stale")),
		gauge("bgp_family_sent_routes", "Routes now advertised to the neighbor.", leaf("state/prefixes/sent")),
		gauge("bgp_family_prefix_limit_exceeded", "Whether the family is over a limit, or the session is held down because it was.", leaf("state/prefix-limit-exceeded")),
	)
}

func links() list {
	return newList(view.Links, []string{"link"},
		gauge("interconnect_link_up", "Whether the border link's other end is known and BGP is established.", leaf("state/up")),
		counter("interconnect_link_refusals_total", "NOTIFICATIONs that refused a VLAN.",
			leaf("state/refusals-sent").as("sent"), leaf("state/refusals-received").as("received")).by("direction"),
		gauge("interconnect_link_unused_routes", "Routes from the link's neighbor that attach no VRF.", leavesOf(view.Links, "state/unused-routes")...).by("reason"),
	)
}

func attachments() list {
	return newList(view.Attachments, []string{"link", "vrf"},
		gauge("interconnect_attachment_up", "Whether both ends of the link have the VRF's VLAN.", leaf("state/up")),
		counter("interconnect_attachment_packets_total", "Packets on the VRF's VLAN.",
			leaf("state/counters/out-pkts").as("sent"), leaf("state/counters/in-pkts").as("received")).by("direction"),
		counter("interconnect_attachment_bytes_total", "Bytes of IP on the VRF's VLAN.",
			leaf("state/counters/out-octets").as("sent"), leaf("state/counters/in-octets").as("received")).by("direction"),
	)
}

func stations() list {
	return newList("/bmp/stations/station", []string{"station", "port"},
		gauge("bmp_station_up", "Whether the BMP station is connected.", leaf("state/up")),
		counter("bmp_station_connections_total", "Connections made to the station.", leaf("state/established-transitions")),
		counter("bmp_station_sent_bytes_total", "Bytes sent to the station.", leaf("state/out-octets")),
	)
}

func collector() list {
	return newList("/bmp/collector", nil,
		counter("bmp_collector_refused_connections_total", "BMP connections turned away, for their address or for want of room.", leaf("state/refused-connections")),
	)
}

const monitoredPath = "/bmp/collector/routers/router"

func monitored() list {
	return newList(monitoredPath, []string{"router"},
		gauge("bmp_router_labels", "Labels that a router has reported to the BMP collector.", leaf("state/label-count")),
		counter("bmp_router_messages_total", "BMP messages from the router in this session.", leavesOf(monitoredPath, "state/messages")...).by("type"),
	)
}

func policies() list {
	return newList("/steering/policies/policy", []string{"policy"},
		gauge("steering_policy_active", "Whether the steering policy's route is announced to any router.", leaf("state/active")),
	)
}
