package metrics

import "vtpe/internal/model"

// An instance has one BGP protocol, so that protocol's two keys make no labels.
func neighbors() list {
	return newList(model.Neighbor, []string{"vrf", "", "", "neighbor"},
		gauge("bgp_neighbor_info", "Always 1, for each BGP neighbor.",
			info("peer_as", model.NeighborPeerAS)),
		gauge("bgp_neighbor_enabled", "Whether the neighbor is configured to have a session.",
			leaf(model.NeighborEnabled)),
		gauge("bgp_neighbor_up", "Whether the session is established.",
			leaf(model.NeighborEstablished)),
		counter("bgp_neighbor_established_total", "Times that the session has become established.",
			leaf(model.NeighborEstablishedTransitions)),
		gauge("bgp_neighbor_last_established_timestamp_seconds", "When the session last became established.",
			leaf(model.NeighborLastEstablished)),
		counter("bgp_neighbor_updates_total", "UPDATE messages.",
			leaf(model.NeighborMessagesSentUpdate).as("sent"),
			leaf(model.NeighborMessagesReceivedUpdate).as("received")).by("direction"),
		counter("bgp_neighbor_notifications_total", "NOTIFICATION messages.",
			leaf(model.NeighborMessagesSentNotification).as("sent"),
			leaf(model.NeighborMessagesReceivedNotification).as("received")).by("direction"),
		gauge("bgp_neighbor_restarting",
			"Whether a graceful restart of this PE (local) or of the neighbor (peer) is under way.",
			leaf(model.NeighborGracefulRestartLocalRestarting).as("local"),
			leaf(model.NeighborGracefulRestartPeerRestarting).as("peer")).by("side"),
	)
}

func families() list {
	return newList(model.Family, []string{"vrf", "", "", "neighbor", "afi_safi"},
		gauge("bgp_family_active", "Whether both ends of the established session offered the address family.",
			leaf(model.FamilyActive)),
		gauge("bgp_family_received_routes", "Routes from the neighbor, accepted or not.",
			leaf(model.FamilyPrefixesReceivedPrePolicy)),
		gauge("bgp_family_accepted_routes", "Routes from the neighbor that import policy accepts.",
			leaf(model.FamilyPrefixesReceived)),
		gauge("bgp_family_stale_routes", "Routes of an earlier session that are being kept.",
			leaf(model.FamilyPrefixesStale)),
		gauge("bgp_family_sent_routes", "Routes now advertised to the neighbor.",
			leaf(model.FamilyPrefixesSent)),
		gauge("bgp_family_prefix_limit_exceeded",
			"Whether the family is over a limit, or the session is held down because it was.",
			leaf(model.FamilyPrefixLimitExceeded)),
	)
}

func links() list {
	return newList(model.Link, []string{"link"},
		gauge("interconnect_link_up", "Whether the border link's other end is known and BGP is established.",
			leaf(model.LinkUp)),
		counter("interconnect_link_refusals_total", "NOTIFICATIONs that refused a VLAN.",
			leaf(model.LinkRefusalsSent).as("sent"),
			leaf(model.LinkRefusalsReceived).as("received")).by("direction"),
		gauge("interconnect_link_unused_routes", "Routes from the link's neighbor that attach no VRF.",
			leavesOf(model.Link, model.LinkUnusedRoutes)...).by("reason"),
	)
}

func attachments() list {
	return newList(model.Attachment, []string{"link", "vrf"},
		gauge("interconnect_attachment_up", "Whether both ends of the link have the VRF's VLAN.",
			leaf(model.AttachmentUp)),
		counter("interconnect_attachment_packets_total", "Packets on the VRF's VLAN.",
			leaf(model.AttachmentCountersOutPkts).as("sent"),
			leaf(model.AttachmentCountersInPkts).as("received")).by("direction"),
		counter("interconnect_attachment_bytes_total", "Bytes of IP on the VRF's VLAN.",
			leaf(model.AttachmentCountersOutOctets).as("sent"),
			leaf(model.AttachmentCountersInOctets).as("received")).by("direction"),
	)
}

func stations() list {
	return newList(model.Station, []string{"station", "port"},
		gauge("bmp_station_up", "Whether the BMP station is connected.",
			leaf(model.StationUp)),
		counter("bmp_station_connections_total", "Connections made to the station.",
			leaf(model.StationEstablishedTransitions)),
		counter("bmp_station_sent_bytes_total", "Bytes sent to the station.",
			leaf(model.StationOutOctets)),
	)
}

func collector() list {
	return newList(model.BMP, nil,
		counter("bmp_collector_refused_connections_total",
			"BMP connections turned away, for their address or for want of room.",
			leaf(model.BMPCollectorRefusedConnections)),
	)
}

func monitored() list {
	return newList(model.BMPRouter, []string{"router"},
		gauge("bmp_router_labels", "Labels that a router has reported to the BMP collector.",
			leaf(model.BMPRouterLabelCount)),
		counter("bmp_router_messages_total", "BMP messages from the router in this session.",
			leavesOf(model.BMPRouter, model.BMPRouterMessages)...).by("type"),
	)
}

func policies() list {
	return newList(model.SteeringPolicy, []string{"policy"},
		gauge("steering_policy_active", "Whether the steering policy's route is announced to any router.",
			leaf(model.SteeringPolicyActive)),
	)
}
