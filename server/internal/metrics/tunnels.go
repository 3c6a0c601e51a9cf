package metrics

import "vtpe/internal/model"

func vrfs() list {
	return newList(model.Instance, []string{"vrf"},
		gauge("vrf_info", "Always 1, for each VRF that has a route distinguisher.",
			info("rd", model.InstanceRouteDistinguisher)),
		gauge("vrf_routes", "Routes in the VRF's table.",
			leaf(model.InstanceAFTsIPv4Entries).as("ipv4"),
			leaf(model.InstanceAFTsIPv6Entries).as("ipv6")).by("family"),
		gauge("vrf_loss_threshold_ratio", "The configured loss threshold of the VRF's tunnels.",
			leaf(model.InstanceVTPMLossThresholdPPM)),
		gauge("vrf_delay_threshold_seconds", "The configured two-way delay threshold of the VRF's tunnels.",
			leaf(model.InstanceVTPMDelayThresholdNs)),
		counter("vrf_packets_total", "Packets that entered the VRF on this PE, that left it, and that were dropped.",
			leaf(model.InstanceForwardingInPkts).as("in"),
			leaf(model.InstanceForwardingOutPkts).as("out"),
			leaf(model.InstanceForwardingDroppedPkts).as("dropped")).by("event"),
		// Most reasons never count in most VRFs. The network's own are always there, to be seen to rise.
		counter("vrf_dropped_packets_total", "Those dropped, by reason. Most reasons have no series while they are 0.",
			aboveZero(leavesOf(model.Instance, model.InstanceForwardingDrops),
				model.InstanceForwardingDropsNoRoute,
				model.InstanceForwardingDropsNoTunnel,
				model.InstanceForwardingDropsNoUnderlayRoute,
				model.InstanceForwardingDropsEncapsulationFailed,
				model.InstanceForwardingDropsUnknownLabel,
				model.InstanceForwardingDropsWrongVRF,
			)...).by("reason"),
	)
}

// withMarking is a leaf that has a series only while loss is measured by alternate marking.
func withMarking(path string) series {
	return leaf(path).while(model.TunnelLossMethod, "ALTERNATE_MARKING")
}

func tunnels() list {
	return newList(model.Tunnel, []string{"vrf", "remote_pe", "remote_rd"},
		gauge("tunnel_up", "Whether both ends have given the tunnel a label.",
			leaf(model.TunnelUp)),
		gauge("tunnel_cut_off", "Whether a problem of this host cuts off the tunnel's VRF or its remote PE.",
			leaf(model.TunnelCutOff)),
		gauge("tunnel_down_info", "Always 1, for each tunnel that is not up.",
			info("reason", model.TunnelReason)),
		gauge("tunnel_traffic_info", "Always 1, with the way that customers' packets may take a tunnel that is up.",
			info("traffic_direction", model.TunnelTrafficDirection)),
		gauge("tunnel_last_change_timestamp_seconds", "When the tunnel's status last changed.",
			leaf(model.TunnelLastChange)),
		counter("tunnel_packets_total",
			"Customers' packets that this PE sent into the tunnel (forward) and received from it (backward).",
			leaf(model.TunnelCountersOutPkts).as("forward"),
			leaf(model.TunnelCountersInPkts).as("backward")).by("direction"),
		counter("tunnel_bytes_total",
			"Bytes of IP in those packets that this PE sent (forward) and received (backward).",
			leaf(model.TunnelCountersOutOctets).as("forward"),
			leaf(model.TunnelCountersInOctets).as("backward")).by("direction"),

		counter("tunnel_measured_packets_total", "Packets sent in intervals whose loss was measured.",
			leaf(model.TunnelLossForwardSentPkts).as("forward"),
			leaf(model.TunnelLossBackwardSentPkts).as("backward")).by("direction"),
		counter("tunnel_delivered_packets_total", "Measured packets that arrived.",
			difference(model.TunnelLossForwardSentPkts, model.TunnelLossForwardLostPkts).as("forward"),
			difference(model.TunnelLossBackwardSentPkts, model.TunnelLossBackwardLostPkts).as("backward"),
		).by("direction"),
		// Without marking the total can step back, which Prometheus would take for a reset, and count it all again.
		// Its highest value so far would not step back, but would report packets in flight as lost.
		counter("tunnel_lost_packets_total",
			"Measured packets that did not arrive. "+
				"Only with alternate marking; measured less delivered holds for either method.",
			withMarking(model.TunnelLossForwardLostPkts).as("forward"),
			withMarking(model.TunnelLossBackwardLostPkts).as("backward")).by("direction"),
		gauge("tunnel_unsettled_packets", "Packets whose fate is not known yet. Forward, it grows during an outage.",
			leaf(model.TunnelLossForwardUnsettledPkts).as("forward"),
			leaf(model.TunnelLossBackwardUnsettledPkts).as("backward")).by("direction"),
		counter("tunnel_unaccounted_packets_total", "Packets whose fate can never be known. They are not measured.",
			leaf(model.TunnelLossForwardUnaccountedPkts).as("forward"),
			leaf(model.TunnelLossBackwardUnaccountedPkts).as("backward")).by("direction"),
		counter("tunnel_surplus_packets_total", "Duplicates, and packets so late that they were counted as lost.",
			leaf(model.TunnelLossForwardSurplusPkts).as("forward"),
			leaf(model.TunnelLossBackwardSurplusPkts).as("backward")).by("direction"),
		counter("tunnel_unmeasurable_intervals_total", "Intervals that gave no figure for loss.",
			leaf(model.TunnelLossUnmeasurableIntervals)),

		gauge("tunnel_delay_seconds", "Two-way delay: the last sample, and statistics of the last 100.",
			leaf(model.TunnelDelayTwoWayNs).as("last"),
			leaf(model.TunnelDelayTwoWayMinNs).as("min"),
			leaf(model.TunnelDelayTwoWayMeanNs).as("mean"),
			leaf(model.TunnelDelayTwoWayP99Ns).as("p99"),
			leaf(model.TunnelDelayTwoWayMaxNs).as("max")).by("statistic"),
		gauge("tunnel_one_way_delay_seconds",
			"The last one-way delay, off by the difference between the two PEs' clocks.",
			leaf(model.TunnelDelayForwardNs).as("forward"),
			leaf(model.TunnelDelayBackwardNs).as("backward")).by("direction"),
		gauge("tunnel_jitter_seconds", "The mean difference of successive two-way delays.",
			leaf(model.TunnelDelayJitterNs)),
		gauge("tunnel_threshold_exceeded", "Whether the last interval was above the VRF's threshold.",
			leaf(model.TunnelLossThresholdExceeded).as("loss"),
			leaf(model.TunnelDelayThresholdExceeded).as("delay")).by("measure"),

		gauge("tunnel_available", "Whether the tunnel is outside an unavailable period.",
			leaf(model.TunnelAvailabilityAvailable)),
		counter("tunnel_available_seconds_total", "Time that the tunnel was available.",
			leaf(model.TunnelAvailabilityAvailableSeconds)),
		counter("tunnel_unavailable_seconds_total", "Time that it was not.",
			leaf(model.TunnelAvailabilityUnavailableSeconds)),

		gauge("tunnel_responding", "Whether the remote PE answers measurement queries.",
			leaf(model.TunnelPMResponding)),
		gauge("tunnel_intermittent", "Whether it answers only some of them.",
			leaf(model.TunnelPMIntermittent)),
		counter("tunnel_queries_total", "Measurement queries sent.",
			leaf(model.TunnelPMQueriesSent)),
		counter("tunnel_responses_total", "Measurement responses received.",
			leaf(model.TunnelPMResponsesReceived)),
	)
}
